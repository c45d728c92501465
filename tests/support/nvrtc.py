"""Compile CUDA source with NVRTC, which needs no card, and read the assembler's report."""

import hashlib
import re
import tempfile
from pathlib import Path

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")


def report(source, architecture):
    """It depends on nothing but these and NVRTC's release, so it is kept for later test runs."""
    from cuda.bindings import nvrtc

    key = repr((source, architecture, nvrtc.nvrtcVersion()[1:], Path(__file__).read_text()))
    kept = (
        Path(__file__).with_name("__pycache__")
        / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.nvrtc"
    )
    if not kept.exists():
        kept.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            Path(folder, "report").write_text(_compile(nvrtc, source, architecture))
            Path(folder, "report").replace(kept)
    return kept.read_text()


def _compile(nvrtc, source, architecture):
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    options = [f"--gpu-architecture={architecture}".encode(), b"--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(program)
    text = log.decode()
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        raise SyntaxError(text)
    return text


def compile_kernel(source, architecture):
    """The registers that a kernel uses, and the bytes that it spills or keeps on the stack."""
    text = report(source, architecture)
    spilled = sum(map(int, re.findall(r"(\d+) bytes (?:spill|stack frame)", text)))
    return int(re.search(r"Used (\d+) registers", text)[1]), spilled
