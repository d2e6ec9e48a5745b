"""Small inputs for the learners' kernels, by which two devices are compared."""

import torch
from torch import Tensor

from hiersim_dist.kernels import learning

_OUTPUTS = 3
_ROWS = 7
_OWN_FEATURES = 5  # with the labels, they fill more than one of a GPU thread's squares


def learning_results(device: torch.device) -> dict[str, Tensor]:
    """Returns what each kernel gives, from inputs that are the same on any device."""
    generator = torch.Generator().manual_seed(1)

    def random(*shape: int) -> Tensor:
        return torch.rand(*shape, generator=generator).to(device)

    labels, weights = random(_OUTPUTS, _ROWS), random(_OUTPUTS, _ROWS)
    own = random(_OWN_FEATURES, _OUTPUTS, _ROWS)
    mix = 0.2 + 0.2 * random(_OUTPUTS, 3, _OWN_FEATURES)

    with_own, tail = random(3 * _OUTPUTS, _ROWS), random(3 * _OUTPUTS) - 0.5
    learning.head_slopes(with_own, tail, own=own[:2], labels=labels, weights=weights, level=None, rectified=False)
    rectified, tail = random(2, _ROWS) - 0.7, 0.4 * random(2)
    learning.head_slopes(rectified, tail, own=None, labels=labels[:1], weights=weights[:1], level=0.9, rectified=True)

    flat, running = random(_ROWS), random(2, _ROWS)
    learning.adam(flat, random(_ROWS) - 0.5, running, rate=0.1, betas=(0.7, 0.9), decay=0.2, decays=random(_ROWS))

    return {
        "moments": learning.power_sums([(labels, weights), (own[0], weights[:1]), (own[1], None)]).float(),
        "gram": learning.normal_equations(mix, random(_OUTPUTS), labels=labels, weights=weights, own=own).float(),
        "residuals": learning.residuals(
            range(2, _ROWS),
            mix,
            label_gain=random(_OUTPUTS),
            importance=random(_OUTPUTS),
            factor_gain=random(_OUTPUTS),
            factor_shift=random(_OUTPUTS),
            labels=labels,
            weights=weights,
            own=own,
        ),
        "head_slopes": torch.cat([with_own, rectified]),
        "adam": torch.cat([flat[None], running]),
    }
