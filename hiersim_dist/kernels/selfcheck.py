"""A worker's check that its device gives the right numbers, run before any path counts."""

import torch
from torch import Tensor

from hiersim_dist import scratch
from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import answers, launch
from hiersim_dist.kernels.samples import sample_results

KERNEL_TOLERANCE = 2e-5
_MATRIX_SIZE = 256  # a multiple of 8 and not small, so that cuBLAS would choose its tensor cores
_PRODUCT_TOLERANCE = 5e-5  # float32 is out by about 2e-6 on these matrices, and TF32 by about 1e-3


def check_gpu(device: torch.device) -> None:
    """Raises unless the GPU's kernels give the CPU's answers, and its matrix products have float32's precision."""
    check_matrix_product(device)  # first, since some samples use matrix products too
    check_answers(sample_results(device))


def check_answers(results: dict[str, Tensor]) -> None:
    """Raises unless these results of the samples are the CPU's."""
    expected = answers.shipped()
    if unmatched := sorted(results.keys() ^ expected.keys()):
        raise HiersimError(f"{answers.FILE} is out of date for {', '.join(unmatched)}; run `{answers.COMMAND}`")
    for name, result in results.items():
        if (gap := answers.gap(result, expected[name])) >= KERNEL_TOLERANCE:
            raise HiersimError(
                f"the CUDA kernel {name} differs from the CPU's by {gap:.3g} on this GPU; "
                "please report the GPU, and the versions of its driver and of numba-cuda"
            )


def check_matrix_product(device: torch.device) -> None:
    """Raises if the device rounds a product's factors, as TF32 does to 10 bits. That would ruin a sensitivity."""
    left, right = torch.rand(2, _MATRIX_SIZE, _MATRIX_SIZE, generator=torch.Generator().manual_seed(0)) - 0.5
    gap = answers.gap(left.to(device) @ right.to(device), left.double() @ right.double())
    if gap >= _PRODUCT_TOLERANCE:
        raise HiersimError(
            f"a float32 matrix product is out by {gap:.3g} on this GPU, as it is under TF32; "
            "set NVIDIA_TF32_OVERRIDE=0 on every node before Ray starts"
        )


def check_against_torch() -> None:
    """For a CPU, whose kernels are compiled for the processor at hand: their random numbers and their arithmetic."""
    sample_results(torch.device("cpu"))
    z = launch.normals(torch.arange(20_000), count=4, step=0, stream=0, seed=0)
    one, exponents = torch.ones(1, z.shape[1]), torch.tensor([[0.5]])
    atoms = launch.atoms(
        currency=torch.tensor([0]), constant=torch.ones(1), exponents=exponents, rates=z[None, :1], fx=one
    )
    if not ((z.cov() - torch.eye(4)).abs().max() < 0.05 and torch.allclose(atoms, (z[:1] / 2).exp(), rtol=1e-5)):
        raise HiersimError(f"the CPU kernels give wrong numbers; delete {scratch.cache_folder()} and try again")
