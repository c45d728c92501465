"""Compile LLVM's assembly language for this processor, and keep the result between processes.

llvmlite is Numba's own code generator. Going to it directly compiles a loop many times as fast as
Numba does, which matters with over a hundred of them.
"""

import ctypes
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

listeners: list[Callable[[], None]] = []
"""Called before each compilation."""

_lock = threading.Lock()
_loaded: dict[str, Callable[[bytes], None]] = {}


def compiled(assembly: str) -> Callable[[bytes], None]:
    """The module's function ``run``, which releases the GIL."""
    with _lock:
        machine, engine, target = _target()
        name = "run_" + hashlib.sha256((target + assembly).encode()).hexdigest()[:32]
        if name not in _loaded:
            code = _recalled(name)
            if code is None:
                for listener in listeners:
                    listener()
                code = _object_code(assembly.replace("@run(", f"@{name}("), machine)
                _keep(name, code)
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            signature = ctypes.CFUNCTYPE(None, ctypes.c_char_p)
            _loaded[name] = signature(engine.get_function_address(name))
        return _loaded[name]


@cache
def _target() -> tuple[Any, Any, str]:
    """The processor, what holds the code, and a text that tells this target from any other."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu = llvm.get_process_triple(), llvm.get_host_cpu_name()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every system lists them.
        features = ""
    if "+avx2" in features:
        # Since Intel's mending of "Downfall", to load a vector from many places is slower than not.
        features += ",+prefer-no-gather,+prefer-no-scatter"
    machine, engines_own = (
        llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
        for _ in range(2)
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), engines_own)
    return machine, engine, f"{llvm.llvm_version_info} {triple} {cpu} {features}"


def optimised(assembly: str, machine: Any) -> Any:
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.slp_vectorization = True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


def _object_code(assembly: str, machine: Any) -> bytes:
    return bytes(machine.emit_object(optimised(assembly, machine)))


def _folders() -> list[Path]:
    """Where Numba keeps its own code: the folder that is set for it, beside the source, or the
    user's cache.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "oxbatch-loops"]
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parent / "__pycache__", Path(own) / "oxbatch" / "loops"]


def _recalled(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            kept = (folder / f"{name}.o").read_bytes()
            # To load a file that a crash has cut short would be another crash.
            if hashlib.sha256(kept[32:]).digest() == kept[:32]:
                return kept[32:]
    return None


def _keep(name: str, code: bytes) -> None:
    """With no folder to write in, each process compiles for itself."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(hashlib.sha256(code).digest() + code)
            os.chmod(file.name, 0o644)
            os.replace(file.name, folder / f"{name}.o")
            return
