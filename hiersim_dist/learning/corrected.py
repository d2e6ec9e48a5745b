"""The learner of many terms that each come with an approximation of their own.

A term's own features are the parts of that approximation. Least squares weighs them, and a network then learns what
is left, as a share of the term's size.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.kernels import learning as kernels
from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import USUAL_BETAS, Descent
from hiersim_dist.learning.learner import Learner, check_finite
from hiersim_dist.learning.model import CorrectedModel, Model
from hiersim_dist.learning.moments import Moments, gains, moments_of, weighted_features
from hiersim_dist.learning.networks import Corrections, Network
from hiersim_dist.learning.rows import Rows
from hiersim_dist.learning.transfer import to_device

_LEAST_SIZE = 0.2  # of the labels' mean, so that the network can mend an approximation that is 0
_FACTOR_SPREAD = 0.3  # of the labels' mean: how much the last own feature may add to the value
_LEAST_MEAN = 1e-9  # features are divided by it, and need not vanish where the labels do
_TRIAL_SHARE = 3 / 32  # of the batches, rounded up, on which the network's outputs are scaled
_SAVED = ("offset", "scale", "own_gain", "own_shift", "feature_gain", "feature_shift")


@dataclass(frozen=True)
class Approximation:
    """How to read the own features. All are amounts but the last, which is a positive factor of every one.

    `prior`, `size` and `doubt` are weights on the amounts.
    """

    prior: list[float]  # gives the value, before any label is seen
    spread: list[float]  # how far each of those weights may be off
    size: list[float]  # gives a positive number, of the order of the value and of its error
    doubt: list[float]  # gives the part of that size that is least sure


@dataclass(frozen=True)
class Schedule:
    """How the network is trained at each date."""

    epochs: int
    rate: float
    most_batches: int | None = None  # neighbouring batches are merged until no more than so many are left
    betas: tuple[float, float] = USUAL_BETAS


class CorrectedLearner(Learner):
    """A date takes one all-reduce for each gradient step, and four more."""

    def __init__(
        self, approximation: Approximation, schedule: Schedule, *, seed: int, width: int | None, decay: float
    ) -> None:
        super().__init__(seed=seed)
        self._approximation = approximation
        self.schedule = schedule
        self.betas = schedule.betas
        self.width = width or 32
        self.decay = decay

    def network(self, rows: Rows) -> Network:
        return Corrections(len(rows.features), self.width, depth=2, activation="silu", outputs=len(rows.labels), own=2)

    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        trial = math.ceil(_TRIAL_SHARE * len(batches))
        _shrink_heads(descent, batches[-trial:])
        descent.anneal(batches, self.loss, epochs=self.schedule.epochs, rate=self.schedule.rate, decay=self.decay)
        _shrink_heads(descent, batches[:trial])

    def fit(self, rows: Rows, *, batches: int, constant: bool = False) -> Model:
        return self.fit_blocks([rows], batches=batches, constant=constant)

    def fit_blocks(self, blocks: list[Rows], *, batches: int, constant: bool = False) -> Model:
        if constant:
            return super().fit(Rows.join(blocks), batches=batches, constant=True)
        device = blocks[0].labels.device
        blocks = [block.contiguous() for block in blocks]
        labels, factor, features = moments_of(
            [[(rows.labels, rows.weights), (_own(rows)[-1], rows.weights), weighted_features(rows)] for rows in blocks]
        )
        check_finite(labels)
        if not labels.deviation.any():
            return Model(None, to_device({"offset": labels.mean}, device))

        # The device is idle now, so the host reads the batches' places at no cost.
        merged = min(batches, self.schedule.most_batches or batches)
        spans = [block.spans(batches, merged) for block in blocks]
        tables = to_device(
            _label_tables(labels, merged)
            | self._prior_tables(labels, factor)
            | factor.standardising("own")
            | features.standardising("feature"),
            device,
        )
        mix = _fitted_mix(blocks, tables)
        descent = self.descent(self.network(blocks[0]), device)
        model = CorrectedModel(descent.network, {"mix": mix} | {name: tables[name] for name in _SAVED})
        residuals = [_residuals(blocks, batch_spans, mix, tables) for batch_spans in zip(*spans)]
        return self._trained(model, descent, residuals)

    def _prior_tables(self, labels: Moments, factor: Moments) -> dict[str, Floats]:
        """Returns what the least squares start from.

        `prior_mix` is [output, 3, own feature]: the weights that give the value, the size and the doubt.
        `spread` is [output, own feature + 1]: how far each of the value's may be off, and then a 1 for the labels.
        `floor` is added to every row's size when the row is weighted.
        """
        given = self._approximation
        floor = np.maximum(np.abs(labels.mean), 1e-3 * labels.root_mean_square).clip(_LEAST_MEAN)[:, 0]
        floor_per_factor = floor * gains(factor.mean)[:, 0]
        mix = np.zeros((len(floor), 3, len(given.prior) + 1))
        mix[:, :, :-1] = [given.prior, given.size, given.doubt]
        mix[:, 1, -1] = _LEAST_SIZE * floor_per_factor
        spread = np.ones((len(floor), len(given.prior) + 2))
        spread[:, :-2] = given.spread
        spread[:, -2] = _FACTOR_SPREAD * floor_per_factor
        return {"prior_mix": mix, "spread": spread, "floor": floor}


def _own(rows: Rows) -> Tensor:
    assert rows.own is not None
    return rows.own


def _label_tables(labels: Moments, batches: int) -> dict[str, Floats]:
    """Returns each output's offset and scale, and what its labels and their weights are multiplied by."""
    is_random = labels.deviation > 0
    scale = labels.root_mean_square * is_random
    return {
        "offset": labels.mean * ~is_random,
        "scale": scale,
        "mix_gain": gains(labels.root_mean_square)[..., None],
        "label_gain": gains(scale)[:, 0],
        "per_mass": 1 / np.maximum(labels.mass[:, 0], 1.0),
        # The shared layers serve large terms first. Adam makes each head indifferent to its own weight.
        "importance": scale[:, 0] / scale.mean() * batches / labels.mass.sum(),
    }


def _fitted_mix(blocks: list[Rows], tables: dict[str, Tensor]) -> Tensor:
    """Returns [output, 3, own feature]: the weights that give the value, the size and the doubt, over the scale.

    The value's are Bayesian least squares. A label's noise grows with the size, so large rows count for less.
    """
    prior, spread = tables["prior_mix"], tables["spread"]
    by_block = (
        kernels.normal_equations(prior, tables["floor"], labels=rows.labels, weights=rows.weights, own=_own(rows))
        for rows in blocks
    )
    (gram,) = collective.total(functools.reduce(Tensor.add_, by_block))
    gram.mul_(spread[:, None]).mul_(spread[..., None])
    normal, right, squared_gaps = gram[:, :-1, :-1], gram[:, :-1, -1], gram[:, -1, -1]
    diagonal = normal.diagonal(dim1=1, dim2=2)
    # The labels' variance is the ridge. A floor under it keeps out what is only the rounding of float32.
    ridge = (squared_gaps * tables["per_mass"]).add_(diagonal.amax(1), alpha=1e-6).add_(1e-30)
    diagonal.add_(ridge[:, None])
    mix = prior.clone()
    mix[:, 0].add_(torch.linalg.solve_ex(normal, right).result * spread[:, :-1])
    return mix.mul_(tables["mix_gain"])


def _residuals(blocks: list[Rows], spans: tuple[range, ...], mix: Tensor, tables: dict[str, Tensor]) -> Rows:
    """Returns one of the network's batches, from its span in each block: what the least squares leave, over the size.

    Its inputs are those of `CorrectedModel.parts`.
    """
    parts = []
    for rows, span in [pair for pair in zip(blocks, spans) if pair[1]] or [(blocks[0], spans[0])]:
        found = kernels.residuals(
            span,
            mix,
            label_gain=tables["label_gain"],
            importance=tables["importance"],
            factor_gain=tables["own_gain"][:, 0],
            factor_shift=tables["own_shift"][:, 0],
            labels=rows.labels,
            weights=rows.weights,
            own=_own(rows),
        )
        inside = slice(span.start, span.stop)
        features = torch.addcmul(tables["feature_shift"], rows.features[:, inside], tables["feature_gain"])
        parts.append(Rows(features, labels=found[0], weights=found[1], batch=rows.batch[inside], own=found[2:]))
    return Rows.join(parts)


def _shrink_heads(descent: Descent, batches: list[Rows]) -> None:
    """Scales each output by the factor in [0, 1] that fits best, so that a correction can do little harm.

    What was right for the next date may be far too large at this one, and a few small steps could not undo it.
    """

    def products(batch: Rows) -> Tensor:
        values = descent.network.values(descent.flat, batch.features, batch.own)
        return torch.stack([batch.labels, values]).mul_(values.mul_(batch.weights)).sum(2)

    fit, square = collective.total(functools.reduce(torch.add, map(products, batches)))[0]
    factor = (fit / square.clamp_min(1e-30)).clamp_(0, 1).float()
    for name in descent.network.head_shapes:
        descent.weights[name].view(len(factor), -1).mul_(factor[:, None])
