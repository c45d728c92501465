"""Compile CUDA source with NVRTC, which needs no card, and read the assembler's report."""

import re

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")


def report(source, architecture):
    from cuda.bindings import nvrtc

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
