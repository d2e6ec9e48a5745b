"""Opening a GPU: the shipped answers, TF32, and what happens when the check fails."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest
import torch

from hiersim_dist.cluster import device, diagnosis
from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import answers, selfcheck
from hiersim_dist.kernels.samples import sample_results
from tests import emulated_gpu, stand_in_gpu
from tests.support import CPU, ROOT

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
cuda = importlib.import_module("numba.cuda")
GPU = torch.device("cuda", 0)


def test_the_shipped_answers_are_this_cpus():
    results, shipped = sample_results(CPU), answers.shipped()
    stale = results.keys() ^ shipped.keys()
    for name in results.keys() & shipped.keys():
        if answers.gap(results[name], shipped[name]) > selfcheck.KERNEL_TOLERANCE / 2:
            stale.add(name)
    assert not stale, f"run `{answers.COMMAND}`"


def test_the_command_repairs_the_answers_and_leaves_sound_lines_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(answers, "FILE", shutil.copy(answers.FILE, tmp_path / "answers.txt"))
    answers.rewrite()
    sound = answers.FILE.read_text()
    answers.FILE.write_text(sound.replace("\ncredit ", "\n<<<<<<< ours\ngone ") + "credit [1] 0.5\n")
    answers.rewrite()
    changed = set(answers.FILE.read_text().splitlines()) ^ set(sound.splitlines())
    assert {line.split()[0] for line in changed} <= {"credit"}
    selfcheck.check_answers(sample_results(CPU))


@pytest.mark.parametrize(
    "spoil", [lambda x: x + 1e-4, lambda x: x * torch.nan, lambda x: x[:1]], ids=["value", "nan", "shape"]
)
def test_the_check_names_a_kernel_that_differs(spoil):
    results = sample_results(CPU)
    with pytest.raises(HiersimError, match="credit differs"):
        selfcheck.check_answers(results | {"credit": spoil(results["credit"])})


def test_a_sample_without_an_answer_is_refused():
    with pytest.raises(HiersimError, match="out of date for another; run `python -m"):
        selfcheck.check_answers(sample_results(CPU) | {"another": torch.ones(1)})


@pytest.fixture
def tf32(monkeypatch):
    monkeypatch.setenv("NVIDIA_TF32_OVERRIDE", "1")
    torch.backends.cuda.matmul.allow_tf32 = True
    yield
    torch.backends.cuda.matmul.allow_tf32 = False


def test_the_stand_in_keeps_ten_bits_under_tf32(tf32):
    with stand_in_gpu.installed():
        values = torch.tensor([[1 + 2**-10], [1 + 2**-12], [-1 - 3 * 2**-12]], device=GPU)
        assert (values @ torch.ones(1, 1, device=GPU)).flatten().tolist() == [1 + 2**-10, 1, -1 - 2**-10]


def test_tf32_fails_the_check_until_opening_the_device_turns_it_off(tf32):
    with emulated_gpu.installed():
        with pytest.raises(HiersimError, match="matrix product is out by .* TF32"):
            selfcheck.check_gpu(GPU)
        assert device.open_device("cuda", 0) == device.Opened(GPU)
    assert torch.backends.cuda.matmul.fp32_precision == "ieee"
    assert os.environ["NVIDIA_TF32_OVERRIDE"] == "0"


def test_a_gpu_on_which_tf32_stays_on_is_refused(tf32, monkeypatch):
    monkeypatch.setattr(device, "turn_tf32_off", lambda: None)
    with stand_in_gpu.installed(), pytest.raises(HiersimError, match="device=cuda on .*NVIDIA_TF32_OVERRIDE=0"):
        device.open_device("cuda", 0)


@cuda.jit
def forgets_the_carry(first, last, expected, carry, out):
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        out[0, row, p] += out[1, row, p] * expected[row, p]


@cuda.jit
def forgets_the_bound(first, last, expected, carry, out):
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    out[0, row, p] += out[1, row, p] * expected[row, p]
    out[1, row, p] *= carry[row, p]


@cuda.jit
def does_not_compile(first, last, expected, carry, out):
    out[0, 0, 0] = expected.no_such_attribute


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (forgets_the_carry, "accumulate differs from the CPU's"),
        (forgets_the_bound, "do not run on cuda:0: BadAccess"),
        (does_not_compile, "do not run on cuda:0: TypingError"),
    ],
    ids=["wrong", "out of bounds", "not compiling"],
)
def test_a_faulty_kernel_stops_cuda_and_sends_auto_to_the_cpu(kernel, cause):
    with emulated_gpu.installed(), emulated_gpu.kernel_named("accumulate", kernel):
        with pytest.raises(HiersimError, match=f"(?s)device=cuda on .*{cause}.*device=cpu"):
            device.open_device("cuda", 0)
        opened = device.open_device("auto", 0)
        doctors = [diagnosis.examine("auto", needs_gpu=needed)[-1] for needed in (False, True)]
    assert opened.device == CPU
    assert opened.warning.startswith("device=auto computes on the CPU")
    assert [finding.status for finding in doctors] == ["warning", "failed"]
    for text in (opened.warning, *(finding.detail for finding in doctors)):
        assert cause in text


A_NEW_WORKER = """
import torch
from numba.core import event
from hiersim_dist.cluster import device
from hiersim_dist.kernels import cpu
from hiersim_dist.kernels.cuda import binaries
from tests import emulated_gpu

assert torch.backends.cuda.matmul.fp32_precision == "tf32"
binaries.compile_ptx = binaries.assemble = None
with event.install_recorder("numba:compiler_lock") as compiler, emulated_gpu.installed() as gpu:
    device.tune_process(1)
    device.load_engine()
    assert device.open_device("cuda", 0).device.type == "cuda" and gpu.launches
    assert not compiler.buffer, "numba compiled or loaded something"
    assert not [name for name, kernel in vars(cpu).items() if getattr(kernel, "signatures", None)]
    assert not torch.backends.cuda.matmul.allow_tf32

    device.open_device("cpu", None)
    assert compiler.buffer and cpu.normals.signatures
"""


def test_a_new_process_in_nvidias_container_opens_a_gpu_from_the_cache_alone():
    with emulated_gpu.installed():
        device.open_device("cuda", 0)
    environment = os.environ | {"TORCH_ALLOW_TF32_CUBLAS_OVERRIDE": "1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", A_NEW_WORKER], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
