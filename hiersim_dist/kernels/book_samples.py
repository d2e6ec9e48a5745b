"""Small inputs for the kernels that only some books need: margin calls, options, resets and a step's many flows."""

import torch
from torch import Tensor

from hiersim_dist.kernels import bridges, flows, margin, option_sums
from hiersim_dist.kernels.launch import SparseRows

_PATHS = 8
_TILED_PATHS = 36  # half of them are more than one tile of flows.py


class _Inputs:
    """Makes tensors that are the same on any device."""

    def __init__(self, device: torch.device) -> None:
        self._device, self._generator = device, torch.Generator().manual_seed(1)

    def random(self, *shape: int) -> Tensor:
        return torch.rand(*shape, generator=self._generator).to(self._device)

    def given(self, values: list) -> Tensor:
        return torch.tensor(values, device=self._device)


def book_samples(device: torch.device) -> dict[str, Tensor]:
    """Returns each kernel's result on a few paths."""
    inputs = _Inputs(device)
    return _bridges(inputs) | _margin_calls(inputs) | _options(inputs)


def _bridges(inputs: _Inputs) -> dict[str, Tensor]:
    random = inputs.random
    terms, before, residual = 0.1 + 0.4 * random(2, 6), 0.3 * random(4, _PATHS), 0.3 * random(4, _PATHS)
    fraction, rate, log_fx = random(_PATHS), random(2, _PATHS), 0.3 * random(2, _PATHS)
    step = {"fraction": fraction, "residual": residual}
    return {
        "bridge_earlier": bridges.bridge_earlier(
            terms=terms,
            origins=-0.1 - random(3, 2),
            today=-0.4,
            lag=0.5,
            sign=-1.0,
            before=before,
            rate=rate,
            log_fx=log_fx,
            **step,
        ),
        "accrued": bridges.accrued(
            table=random(2, 9, 5), sign=-1.0, before=before[:2], after=log_fx, rate=rate, **step
        ),
        "log_fx_at": bridges.log_fx_at(terms=terms, knots=random(2), sign=-1.0, before=before, log_fx=log_fx, **step),
    }


def _margin_calls(inputs: _Inputs) -> dict[str, Tensor]:
    random = inputs.random
    terms = inputs.given([[0.1, 0.2, 0.05, 0.1, 0.15, 0.5, 0.3], [0.0, torch.inf, 0.0, 0.2, 0.0, 9.0, torch.nan]])
    marked, queue, fraction = random(2, _PATHS) - 0.5, random(2, 2, _PATHS) - 0.5, random(_PATHS)
    before_default = []
    for has_period in (True, False):
        values = random(3, _PATHS) - 0.5
        found = margin.call_before_default(
            inputs.given([2, 0]),
            terms,
            tilts=0.1 * random(2, 2),
            tests=inputs.given([-0.2, 0.3]),
            start=-0.2,
            length=1.0,
            fractions=(fraction, fraction - 0.2 * has_period),
            log_discount=-0.1 * random(_PATHS),
            queue=queue if has_period else None,
            marked=marked if has_period else None,
            values=values,
        )
        before_default += [found.flatten(0, 1), values]
    calls = [
        margin.margin_call(terms, time=time, marked=marked, previous=previous)
        for time, previous in [(0.1, queue[0]), (0.7, None)]
    ]
    return {"margin_call": torch.cat(calls), "call_before_default": torch.cat(before_default)}


def _options(inputs: _Inputs) -> dict[str, Tensor]:
    random, given = inputs.random, inputs.given
    terms = given([[0.0, 0.3, 0.1, 0.2, 1.0, 0.09, -0.04, 2.0], [0.1, 0.2, 0.0, 0.4, -1.0, 0.04, -0.02, 0.6]])
    tables = given([0, 0, 2]), given([[1, 0], [0, 1]]), terms, random(2, 2)
    market = {"log_fx": 0.4 * random(2, _PATHS), "rate": random(2, _PATHS)}
    fraction, split, whole = random(_PATHS), random(2, 2, 2, _PATHS), random(1, 2, 1, _PATHS)
    option_sums.add_fx_options(tables, fraction=None, variance=None, values=split, **market)
    option_sums.add_fx_options(tables, fraction=fraction, variance=random(2, _PATHS), values=whole, **market)

    rows, sums, exercised = random(2, 3, _PATHS), random(2, 2, _PATHS), random(2, _PATHS)
    option_sums.add_rows(SparseRows(given([0, 2, 3]), given([0, 2, 1]).int(), random(3)), rows, sums)
    for values, own in [(rows[:1], fraction), (rows[1:], None)]:
        option_sums.keep_exercised(
            given([1, 0, 1]), random(3, 1), start=0.1, length=0.5, fraction=own, exercised=exercised, values=values
        )
    return {"add_fx_options": torch.cat([split.flatten(), whole.flatten()]), "add_rows": sums, "keep_exercised": rows}


def tile_samples(device: torch.device) -> dict[str, Tensor]:
    """Returns the results of the kernels by which a GPU nets flows. A job on a CPU never runs their twins."""
    inputs = _Inputs(device)
    random, given = inputs.random, inputs.given
    amounts = SparseRows(given([0, 3, 3, 6]), given([0, 1, 3, 1, 2, 3]).int(), random(6) - 0.5)
    starting, currency = given([False, True, True, False]), given([0, 1, 0, 1])
    events = flows.Flows(given([0.1, 0.3, 0.6, 0.97]), starting, currency, random(4, 8) - 0.5)
    fraction, atoms, values = random(_TILED_PATHS), random(16, _TILED_PATHS), random(3, _TILED_PATHS)
    flows.add_on_tiles(amounts, events, fraction, atoms, values)
    weights = random(2, 2, _TILED_PATHS) - 0.5
    weighed = flows.weigh_on_tiles(amounts, events, given([1, 0, 0]), fraction.view(2, -1), atoms, weights)
    return {"add_flows": values, "weigh_flows": weighed}
