"""The emulated GPU itself: it must compute as a GPU does, count rightly, and catch a bad access."""

import importlib
import math

import numpy as np
import pytest
import torch

from hiersim_dist.kernels.dispatch import dispatch
from tests import emulated_gpu
from tests.emulated_gpu.translation import translate

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
cuda = importlib.import_module("numba.cuda")
GPU = torch.device("cuda", 0)


@pytest.fixture
def gpu():
    with emulated_gpu.installed() as gpu:
        yield gpu


def run(kernel, paths, *arguments):
    with emulated_gpu.kernel_named("tested", kernel):
        dispatch("tested", 1, paths, *arguments)
    return arguments[-1]


@cuda.jit
def copy(first, last, read_at, write_at, values, out):
    p = cuda.grid(1)
    if p < out.shape[0]:
        out[p + write_at] = values[p + read_at]


@pytest.mark.parametrize(("read_at", "write_at"), [(1, 0), (0, 1), (-11, 0), (0, 2**40)])
def test_an_access_out_of_bounds_fails_and_writes_nothing_there(gpu, read_at, write_at):
    memory = torch.arange(40.0, device=GPU)
    values, out = memory[5:15], memory[25:35]
    with pytest.raises(emulated_gpu.BadAccess, match="the kernel tested touched 4 bytes out of bounds"):
        run(copy, 10, read_at, write_at, values, out)
    assert memory[35] == 35
    assert torch.equal(run(copy, 10, 0, 0, values, out), values)


def test_a_launch_is_counted_and_need_not_be_executed(gpu):
    values = torch.ones(512, device=GPU)
    for paths in (256, 512):
        run(copy, paths, 0, 0, values, torch.zeros(paths, device=GPU))
    gpu.execute = False
    assert not run(copy, 256, 0, 0, values, torch.zeros(256, device=GPU)).any()
    small, large, skipped = gpu.records
    assert (small.kernel, small.threads, small.loaded, small.stored) == ("tested", 256, 1024, 1024)
    assert small.instructions == 256 * small.longest and 5 < small.longest < 40
    assert (large.instructions, large.bytes) == (2 * small.instructions, 2 * small.bytes)
    assert (gpu.launches, skipped.instructions, skipped.footprint) == (3, 0, 3072)


@cuda.jit
def tally(first, last, inputs, counts, precise, out):
    bins, kept, values = inputs
    p = cuda.grid(1)
    if p < values.shape[0] and kept[p]:
        cuda.atomic.add(counts, bins[p], 1)
        cuda.atomic.add(precise, bins[p], values[p])
        cuda.atomic.add(out, bins[p], values[p])


def test_atomics_add_up_over_a_tuple_of_small_types(gpu):
    values = torch.arange(300.0, device=GPU)
    bins, kept = (values % 7).byte(), values % 3 > 0
    sums = [torch.zeros(7, dtype=dtype, device=GPU) for dtype in (torch.int32, torch.float64, torch.float32)]
    run(tally, 300, (bins, kept, values), *sums)
    assert sums[0].tolist() == bins[kept].bincount().tolist()
    assert sums[1].tolist() == sums[2].tolist() == bins[kept].bincount(values[kept]).tolist()


@cuda.jit
def pick(first, last, filled, choices, values, out):
    p = cuda.grid(1)
    if p < out.shape[0]:
        private = cuda.local.array(8, np.float32)
        for i in range(filled):
            private[i] = values[i, p]
        out[p] = private[choices[p]]


def test_a_local_array_is_checked_and_is_not_device_memory(gpu):
    values, out = torch.arange(24.0, device=GPU).view(8, 3), torch.zeros(3, device=GPU)
    assert run(pick, 3, 6, torch.tensor([5, 0, 2], device=GPU), values, out).tolist() == [15, 1, 8]
    assert gpu.records[-1].stored == 12
    with pytest.raises(emulated_gpu.BadAccess):
        run(pick, 3, 6, torch.tensor([5, 0, 8], device=GPU), values, out)


@cuda.jit
def library_functions(first, last, values, out):
    p = cuda.grid(1)
    if p < out.shape[1]:
        x = values[p]
        out[0, p], out[1, p], out[2, p] = math.exp(-x), math.log(x), math.log1p(x)
        out[3, p], out[4, p], out[5, p] = math.tanh(x), math.erf(x), math.sqrt(x)
        out[6, p], out[7, p] = np.int32(-x), math.floor(-x)


def test_nvidias_own_functions_give_their_values(gpu):
    """Their code leans on bit tricks and directed rounding, so it tests the translation against an outside truth."""
    values = torch.logspace(-4, 1.5, 200, device=GPU)
    x = values.double()
    expected = [(-x).exp(), x.log(), x.log1p(), x.tanh(), x.erf(), x.sqrt(), (-x).trunc(), (-x).floor()]
    found = run(library_functions, 200, values, torch.empty(8, 200, device=GPU))
    np.testing.assert_allclose(found.cpu(), torch.stack(expected).cpu(), rtol=4e-7)


@cuda.jit
def integers(first, last, left, right, out):
    p = cuda.grid(1)
    if p < out.shape[1]:
        a, b = left[p], right[p]
        out[0, p], out[1, p], out[2, p], out[3, p] = a // b, a % b, a * b, a // 7
        out[4, p], out[5, p], out[6, p], out[7, p] = a >> (b & 63), a << (b & 63), min(a, b), np.int16(a)


def test_integers_wrap_round_and_keep_their_sign(gpu):
    generator = np.random.default_rng(0)
    a, b = (generator.integers(-(2**63), 2**63, 500) >> generator.integers(0, 60, 500) | 1 for _ in range(2))
    out = torch.empty(8, 500, dtype=torch.int64, device=GPU)
    run(integers, 500, torch.from_numpy(a).to(GPU), torch.from_numpy(b).to(GPU), out)
    expected = [a // b, a % b, a * b, a // 7, a >> (b & 63), a << (b & 63), np.minimum(a, b), a.astype(np.int16)]
    assert np.array_equal(out.cpu().numpy(), expected)


def test_a_vector_is_loaded_and_stored_whole_and_must_be_aligned(gpu, monkeypatch):
    """numba seldom emits vector accesses, so this puts a pair in the place of a kernel's single ones."""
    text = """.entry reverse(.param .u64 first, .param .u64 last, .param .u64 read_at, .param .u64 write_at,
        .param .u64 a, .param .u64 b, .param .u64 c, .param .u64 d, .param .u64 values)\n{
        mov.u32 %r1, %tid.x; setp.ne.u32 %p1, %r1, 0; @%p1 ret;
        ld.param.u64 %rd1, [values];
        ld.global.v4.f32 {%f1, %f2, %f3, %f4}, [%rd1];
        st.global.v2.f32 [%rd1+16], {%f4, %f1};\n}"""
    monkeypatch.setattr("tests.emulated_gpu.device.translate", lambda _: translate(text))
    values, out = torch.arange(7.0, device=GPU), torch.zeros(1, device=GPU)
    run(copy, 1, 0, 0, values, out)
    assert values.tolist() == [0, 1, 2, 3, 3, 0, 6] and gpu.records[-1].bytes == 24
    with pytest.raises(emulated_gpu.BadAccess, match="16 bytes .* alignment"):
        run(copy, 1, 0, 0, values[1:], out)


@cuda.jit
def waits(first, last, out):
    cuda.syncthreads()


def test_an_instruction_that_it_lacks_is_named(gpu):
    with pytest.raises(NotImplementedError, match="lacks `bar"):
        run(waits, 1, torch.zeros(1, device=GPU))
