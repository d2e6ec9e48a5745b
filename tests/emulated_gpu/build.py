"""Builds shared libraries with gcc, and caches them by their source."""

import hashlib
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from hiersim_dist import scratch

HERE = Path(__file__).parent
# Integers wrap as they do on a GPU, and a product is fused with a sum only where the PTX says so.
_OPTIONS = ["-O1", "-march=native", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]


@cache
def _environment():
    """Returns all that decides a library besides its source: the options, the processor and our headers."""
    target = subprocess.run(["gcc", *_OPTIONS, "-Q", "--help=target"], capture_output=True, text=True, check=True)
    return f"{_OPTIONS} {target.stdout}" + "".join(header.read_text() for header in sorted(HERE.glob("*.h")))


def shared_library(source, *options):
    """Returns the C source as the file of a shared library."""
    folder = scratch.cache_folder() / "emulated-gpu"
    file = folder / f"{hashlib.sha256(f'{source} {options} {_environment()}'.encode()).hexdigest()[:24]}.so"
    if not file.exists():
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as private:
            built = Path(private) / file.name
            command = ["gcc", *_OPTIONS, *options, "-shared", "-fPIC", f"-I{HERE}", "-xc", "-", "-o", built, "-lm"]
            subprocess.run(command, input=source, text=True, check=True)
            os.replace(built, file)
    return file


def driver_library():
    """Returns the mock driver's file. Once a process has loaded it, it answers to the name of NVIDIA's driver."""
    return shared_library((HERE / "driver.c").read_text(), "-Wl,-soname,libcuda.so.1")
