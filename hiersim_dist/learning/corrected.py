"""The learner of many terms that each come with an approximation of their own.

A term's own features are the parts of that approximation. Least squares weighs them, and a network then learns what
is left, as a share of the term's size.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.learner import Learner, NotFiniteError
from hiersim_dist.learning.model import CorrectedModel, Model, Moments, feature_scaling, gains
from hiersim_dist.learning.networks import Corrections, Network
from hiersim_dist.learning.rows import Rows

_LEAST_SIZE = 0.2  # of the labels' mean, so that the network can mend an approximation that is 0
_LEAST_MEAN = 1e-9  # features are divided by it, and need not vanish where the labels do
_TRIAL_BATCHES = 3


@dataclass(frozen=True)
class Approximation:
    """How to read the own features. All are amounts but the last, which is a positive factor of every one.

    `prior`, `size` and `doubt` are weights on the amounts.
    """

    prior: list[float]  # gives the value, before any label is seen
    spread: list[float]  # how far each of those weights may be off
    size: list[float]  # gives a positive number, of the order of the value and of its error
    doubt: list[float]  # gives the part of that size that is least sure


class CorrectedLearner(Learner):
    def __init__(
        self, approximation: Approximation, *, seed: int, width: int | None, epochs: int, rate: float, decay: float
    ) -> None:
        super().__init__(seed=seed)
        self._approximation, self.width, self.epochs, self.rate, self.decay = (
            approximation,
            width or 32,
            epochs,
            rate,
            decay,
        )

    def network(self, rows: Rows) -> Network:
        return Corrections(len(rows.features), self.width, depth=2, activation="silu", outputs=len(rows.labels), own=2)

    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        _shrink_heads(descent, batches[-_TRIAL_BATCHES:])
        descent.anneal(batches, self.loss, epochs=self.epochs, rate=self.rate, decay=self.decay)
        _shrink_heads(descent, batches[:_TRIAL_BATCHES])

    def fit(self, rows: Rows, *, batches: int, constant: bool = False) -> Model:
        return self.fit_blocks([rows], batches=batches, constant=constant)

    def fit_blocks(self, blocks: list[Rows], *, batches: int, constant: bool = False) -> Model:
        if constant:
            return super().fit(Rows.join(blocks), batches=batches, constant=True)
        weights = [block.weights for block in blocks]
        labels = Moments.of([block.labels for block in blocks], weights)
        if not labels.mean.isfinite().all():
            raise NotFiniteError("the labels are not finite")
        if not labels.deviation.any():
            return Model(None, {"offset": labels.mean.float()})
        factor = Moments.of([_own(block)[-1] for block in blocks], weights)
        is_random, typical = labels.deviation > 0, torch.hypot(labels.mean, labels.deviation)
        mean = labels.mean.abs().maximum(1e-3 * typical).clamp_min(_LEAST_MEAN)
        mix = self._mix(blocks, mean.float(), gains(factor.mean))
        tensors = {
            "offset": (labels.mean * ~is_random).float(),
            "scale": (typical * is_random).float(),
            "mix": mix * gains(typical)[..., None],
            "own_gain": gains(factor.deviation),
            "own_shift": (-factor.mean * gains(factor.deviation)).float(),
            **feature_scaling(blocks),
        }
        descent = self.descent(self.network(blocks[0]), mix.device)
        model = CorrectedModel(descent.network, tensors)
        return self._trained(model, descent, _residuals(model, blocks, batches))

    def _mix(self, blocks: list[Rows], mean: Tensor, per_factor: Tensor) -> Tensor:
        """[output, 3, own feature]: the weights that give the value, the size and the doubt.

        The value's are Bayesian least squares. A label's noise grows with the size, so large rows count for less.
        """
        given = self._approximation
        table = torch.tensor([[*row, 0.0] for row in (given.prior, given.size, given.doubt, given.spread)])
        mix = table.to(mean.device).repeat(len(mean), 1, 1)
        mix[:, 1, -1:], mix[:, 3, -1:] = _LEAST_SIZE * mean * per_factor, 0.3 * mean * per_factor
        gram = mean.new_zeros(len(mean), table.shape[1] + 1, table.shape[1] + 1, dtype=torch.float64)
        for block in blocks:
            _add_products(gram, block, mix, mean)
        gram, mass = collective.total(gram, torch.stack([block.weights.sum(1) for block in blocks]).sum(0))
        spread = mix[:, 3].double()
        normal, right = gram[:, :-1, :-1] * spread[:, None] * spread[..., None], gram[:, :-1, -1] * spread
        # The floor keeps out what is only the rounding of float32.
        ridge = gram[:, -1, -1] / mass.clamp_min(1.0) + 1e-6 * normal.diagonal(dim1=1, dim2=2).amax(1) + 1e-30
        normal.diagonal(dim1=1, dim2=2).add_(ridge[:, None])
        mix[:, 0] += (torch.linalg.solve_ex(normal, right).result * spread).float()
        return mix[:, :3]


def _own(rows: Rows) -> Tensor:
    assert rows.own is not None
    return rows.own


def _shrink_heads(descent: Descent, batches: list[Rows]) -> None:
    """Scales each output by the factor in [0, 1] that fits best, so that a correction can do little harm.

    What was right for the next date may be far too large at this one, and a few small steps could not undo it.
    """
    sums = []
    for batch in batches:
        values = descent.network.values(descent.flat, batch.features, batch.own)
        weighted = values * batch.weights
        sums.append(torch.stack([(weighted * batch.labels).sum(1), weighted.mul_(values).sum(1)]))
    fit, square = collective.total(torch.stack(sums).sum(0))[0]
    factor = (fit / square.clamp_min(1e-30)).clamp_(0, 1).float()
    for name in descent.network.head_shapes:
        descent.weights[name].view(len(factor), -1).mul_(factor[:, None])


def _add_products(gram: Tensor, rows: Rows, mix: Tensor, mean: Tensor) -> None:
    """Of (own features, labels less the prior value) with each other, weighted."""
    if not gram.is_cuda:
        labels, weights, own = (each.contiguous() for each in (rows.labels, rows.weights, _own(rows)))
        return launch.gram(mix, mean[:, 0], labels=labels, weights=weights, own=own, sums=gram)
    own = _own(rows).transpose(0, 1)
    prior, size = (mix[:, :2] @ own).unbind(1)
    root = rows.weights.sqrt().div_(size.add_(mean).clamp_min_(1e-30))
    columns = torch.cat([own, (rows.labels - prior)[:, None]], 1).mul_(root[:, None]).double()
    gram.baddbmm_(columns, columns.transpose(1, 2))


def _residuals(model: CorrectedModel, blocks: list[Rows], batches: int) -> list[Rows]:
    """The network's batches: what the approximation leaves, over the size."""
    scale, by_batch = model.tensors["scale"], []
    # The shared layers serve large terms first. Adam makes each head indifferent to its own weight.
    (mass,) = collective.total(torch.stack([block.weights.sum() for block in blocks]).sum())
    importance, gain = scale / scale.mean() * gains(mass / batches), gains(scale)
    for block in blocks:
        value, size, features, own = model.parts(block.features, block.own)
        labels = torch.addcmul(value, block.labels, gain, value=-1).div_(size).neg_()
        weights = (size + 1).reciprocal_().mul_(size).square_().mul_(block.weights).mul_(importance)
        by_batch.append(Rows(features, labels, weights, block.batch, own).split(batches))
    return [Rows.join([part for part in parts if len(part.batch)] or parts[:1]) for parts in zip(*by_batch)]
