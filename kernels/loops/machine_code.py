"""Compile LLVM's assembly language for this processor, and keep the result between processes.

llvmlite is Numba's own code generator. Going to it directly compiles a loop many times as fast as
Numba does, which matters with over a hundred of them.
"""

import ctypes
import hashlib
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding as llvm

from .cache import keep, recalled

listeners: list[Callable[[], None]] = []
"""Called before each compilation."""

_lock = threading.Lock()
_loaded: dict[str, Callable[[bytes], None]] = {}


def target() -> str:
    """Tells this processor and compiler from any other."""
    with _lock:
        return _target()[2]


def compiled(assembly: str) -> tuple[str, bytes]:
    """The name that the module's function ``run`` is given, and its object code."""
    with _lock:
        machine, _, described = _target()
        name = "run_" + hashlib.sha256((described + assembly).encode()).hexdigest()[:32]
        code = next(recalled(f"{name}.o"), None)
        if code is None:
            for listener in listeners:
                listener()
            # A listener may have waited for another process, which has then compiled it.
            code = next(recalled(f"{name}.o"), None)
        if code is None:
            code = _object_code(assembly.replace("@run(", f"@{name}("), machine)
            keep(f"{name}.o", code)
        return name, code


def loaded(name: str, code: bytes) -> Callable[[bytes], None]:
    """What was `compiled`, as a function that releases the GIL."""
    with _lock:
        if name not in _loaded:
            engine = _target()[1]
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
