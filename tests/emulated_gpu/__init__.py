"""A GPU without hardware that runs the kernels' compiled code.

    with emulated_gpu.installed() as gpu:
        launch.normals(torch.arange(256, device="cuda"), count=4, step=0, stream=0, seed=0)
    print(gpu.launches, gpu.records[-1].instructions)

Tensors are the stand-in's (tests/stand_in_gpu.py). A launch goes through the product's launcher, numba-cuda and
nvJitLink to a mock of NVIDIA's driver, which runs the kernel's PTX, translated to C. docs/gpu.md gives the limits.

device.py        what a test sees, and the launch's bounds
worker.py        the same for Ray's processes
driver.c         the mock driver
ptx.py           reads PTX
instructions.py  gives each instruction's C
translation.py   puts a kernel's C together, on top of runtime.h
build.py         runs gcc, and caches what it builds
"""

from tests.emulated_gpu.device import BadAccess, EmulatedGpu, Launch, install, installed, kernel_named

__all__ = ["BadAccess", "EmulatedGpu", "Launch", "install", "installed", "kernel_named"]
