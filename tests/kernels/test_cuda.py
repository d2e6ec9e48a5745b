"""What can be known of the GPU path without a GPU."""

import importlib
import re

import pytest
import torch

from benchmarks import ptx
from hiersim_dist.kernels import selfcheck
from tests import emulated_gpu

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
kernels = importlib.import_module("hiersim_dist.kernels.cuda")
KERNELS = sorted(name for name, value in vars(kernels).items() if hasattr(value, "py_func"))


@pytest.fixture(scope="module")
def kinds():
    return ptx.argument_kinds()


def test_the_start_up_check_covers_every_kernel(kinds):
    assert sorted(kinds) == KERNELS


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_compile_without_float64_or_spills(kinds, name):
    compiled = ptx.compile_kernel(name, kinds[name])
    for architecture in ptx.ARCHITECTURES:
        code = compiled[architecture]
        assert f".target sm_{architecture}" in code
        assert not re.findall(r"^.*\.f64.*$", code, re.M)
        assert ptx.assemble(code, architecture)["spilled"] == 0, architecture


def test_the_compiled_kernels_agree_with_the_cpu():
    with emulated_gpu.installed() as gpu:
        selfcheck.check_gpu(torch.device("cuda", 0))
    assert sorted({launch.kernel for launch in gpu.records}) == KERNELS
