"""A worker's check that its GPU gives the CPU's numbers, run before any path counts."""

from collections.abc import Callable

import torch
from torch import Tensor

from hiersim_dist import scratch
from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import launch
from hiersim_dist.kernels.samples import sample_results


def check_against_cpu(results: Callable[[], dict[str, Tensor]]) -> None:
    expected = sample_results(torch.device("cpu"))
    for name, found in results().items():
        gap = float((found.cpu() - expected[name]).abs().max())
        if not gap < 2e-5:
            raise HiersimError(
                f"the CUDA kernel {name} differs from the CPU's by {gap:.3g} on this GPU; "
                "run with device=cpu, and report the GPU, driver and numba-cuda versions"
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
