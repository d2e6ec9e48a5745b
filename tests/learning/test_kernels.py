"""The learners' kernels against their definitions in float64, on the CPU and as compiled for CUDA."""

import numpy as np
import pytest
import torch

from hiersim_dist.kernels import learning as kernels
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.gradient import by_autograd
from hiersim_dist.learning.losses import Pinball, Squared
from hiersim_dist.learning.model import CorrectedModel
from hiersim_dist.learning.moments import moments_of
from hiersim_dist.learning.networks import Corrections, Dense
from hiersim_dist.learning.rows import Rows
from tests import emulated_gpu

ROWS = 1301  # several lanes on either device, the last of them short


@pytest.fixture(params=["cpu", "cuda"])
def device(request):
    torch.manual_seed(0)
    if request.param == "cpu":
        yield torch.device("cpu")
        return
    pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
    with emulated_gpu.installed():
        yield torch.device("cuda", 0)


def test_moments_keep_a_small_spread_and_find_none_in_a_constant(device):
    noise, weights = torch.randn(ROWS), torch.rand(5, ROWS)
    values = torch.stack([noise, 1e6 + 10 * noise, 1e25 * (3 + noise), 0.3 + 0 * noise, noise])
    values[4, :600], weights[4, :600] = 1e9, 0.0  # rows that must not count, and whole lanes of them
    blocks = [
        [(values[:, part].to(device), weights[:, part].to(device)), (noise[None, part].to(device), None)]
        for part in (slice(0, 1200), slice(0, 0), slice(1200, None))
    ]
    found, plain = moments_of(blocks)
    exact, mass = values.double().numpy(), weights.double().numpy()
    mean = np.average(exact, 1, mass, keepdims=True)
    deviation = np.sqrt(np.average((exact - mean) ** 2, 1, mass, keepdims=True))
    deviation[3] = 0.0
    np.testing.assert_allclose(found.mass[:, 0], mass.sum(1), rtol=1e-6)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(found.deviation, deviation, rtol=1e-3)
    assert (plain.mass.item(), plain.deviation.item()) == pytest.approx((ROWS, noise.std(correction=0).item()))


@pytest.mark.parametrize(("features", "rows"), [(21, ROWS), (3, 1), (4, 0)])
def test_the_normal_equations_are_the_weighted_products(device, features, rows):
    mix, floor, own = torch.rand(2, 3, features), torch.rand(2), torch.rand(features, 2, rows)
    labels, weights = torch.randn(2, rows), torch.rand(2, rows)
    found = kernels.normal_equations(
        mix.to(device), floor.to(device), labels=labels.to(device), weights=weights.to(device), own=own.to(device)
    )
    prior, size, _ = torch.einsum("omk,kor->mor", mix.double(), own.double())
    columns = torch.cat([own.double(), (labels - prior)[None]])
    expected = torch.einsum("ior,kor,or->oik", columns, columns, weights / (size + floor[:, None]) ** 2)
    torch.testing.assert_close(found.cpu(), expected, rtol=2e-6, atol=0)


def test_the_network_trains_on_the_inputs_that_its_model_gives_it(device):
    tensors = {"mix": torch.rand(3, 3, 6), "own_gain": torch.rand(3, 1), "own_shift": torch.randn(3, 1)}
    model = CorrectedModel(None, tensors | {"feature_gain": torch.ones(1, 1), "feature_shift": torch.ones(1, 1)})
    own, labels, weights = torch.rand(6, 3, ROWS), torch.randn(3, ROWS), torch.rand(3, ROWS)
    gain, importance = torch.rand(2, 3, 1)
    given = {
        "label_gain": gain[:, 0],
        "importance": importance[:, 0],
        "factor_gain": tensors["own_gain"][:, 0],
        "factor_shift": tensors["own_shift"][:, 0],
        "labels": labels,
        "weights": weights,
        "own": own,
    }
    found = kernels.residuals(
        range(100, 1200), tensors["mix"].to(device), **{k: v.to(device) for k, v in given.items()}
    )
    value, size, _, inputs = model.parts(torch.zeros(1, ROWS), own)
    expected = [(gain * labels - value) / size, importance * weights * (size / (size + 1)) ** 2, *inputs]
    torch.testing.assert_close(found.cpu(), torch.stack(expected)[..., 100:1200])


@pytest.mark.parametrize("network", [Dense(5, 7, 1, "softplus"), Corrections(5, 6, 2, "silu", 3, 2)])
@pytest.mark.parametrize("loss", [Squared(), Pinball(0.9)])
def test_steps_are_autograds_under_torchs_adamw(device, network, loss):
    outputs, own = (3, torch.randn(2, 3, 200)) if isinstance(network, Corrections) else (1, None)
    rows = Rows(torch.randn(5, 200), torch.randn(outputs, 200), torch.rand(outputs, 200), None, own)
    on_device = Rows(*(None if each is None else each.to(device) for each in vars(rows).values()))
    flat = 0.5 * torch.randn(len(network.initial(0)))
    descent = Descent(network, seed=0, device=device, betas=(0.7, 0.8))
    descent.flat.copy_(flat)
    theirs = network.named(flat)
    groups = [{"params": [weight], "weight_decay": 2.0 * name.startswith("W")} for name, weight in theirs.items()]
    optimiser = torch.optim.AdamW(groups, lr=0.01, betas=(0.7, 0.8), eps=1e-12)
    for _ in range(5):
        descent.step(on_device, loss, rate=0.01, decay=2.0)
        for name, gradient in network.named(by_autograd(network, flat, rows, loss, True)).items():
            theirs[name].grad = gradient
        optimiser.step()
    torch.testing.assert_close(descent.flat.cpu(), flat, atol=1e-5, rtol=0)
