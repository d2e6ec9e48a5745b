"""What can be known of the GPU path without a GPU."""

import importlib
import os
import re
import subprocess
import sys

import pytest

from benchmarks import ptx

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
kernels = importlib.import_module("hiersim_dist.kernels.cuda")
KERNELS = sorted(name for name, value in vars(kernels).items() if hasattr(value, "py_func"))


@pytest.fixture(scope="module")
def signatures():
    return ptx.signatures()


def test_the_start_up_check_covers_every_kernel(signatures):
    assert sorted(signatures) == KERNELS


@pytest.mark.parametrize("architecture", ptx.ARCHITECTURES)
@pytest.mark.parametrize("name", KERNELS)
def test_kernels_compile_without_float64_or_spills(signatures, name, architecture):
    code = ptx.compile_kernel(name, signatures[name], architecture)
    assert f".target sm_{architecture}" in code
    assert not re.findall(r"^.*\.f64.*$", code, re.M)
    assert ptx.assemble(code, architecture)["spilled"] == 0


SIMULATED = """
import torch
from unittest import mock
from hiersim_dist.kernels import launch, selfcheck
from hiersim_dist.kernels.cuda import launcher as cuda

cuda.THREADS, cuda.MAX_GRID_ROWS, launched = 4, 2, set()  # several blocks, and several launches

def simulated(name, rows, paths, *arguments):
    launched.add(name)
    cuda.launch(name, rows, paths, [a.numpy() if isinstance(a, torch.Tensor) else a for a in arguments])

def results():
    with mock.patch.object(launch, "dispatch", simulated):
        return selfcheck.sample_results(torch.device("cpu"))

selfcheck.check_against_cpu(results)
print(sorted(launched))
"""


def test_kernels_agree_with_the_cpu_under_the_simulator():
    environment = os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}
    done = subprocess.run([sys.executable, "-c", SIMULATED], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip() == str(KERNELS)
