"""The kernels of flows, margin calls and FX options, against plain formulas in float64."""

import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.special import ndtr

from hiersim_dist.kernels import flows, margin, option_sums
from hiersim_dist.kernels.launch import SparseRows
from hiersim_dist.model.black import black
from tests.support import CPU


def floats(values):
    return torch.tensor(values, dtype=torch.float32)


@pytest.mark.parametrize("seed", range(12))
def test_flows_netted_either_way_are_worth_what_they_are_one_by_one(seed):
    random = np.random.default_rng(seed)
    count, rows, channels, each = random.integers(1, 90), random.integers(1, 9), random.integers(1, 4), 8 << seed % 2
    groups, paths = [1, 3][seed % 3 == 0], [1, 5, 16, 48, 131, 400][seed % 6]
    # Some moments lie outside the paths' times, some coincide, and some are a path's own time.
    moments = floats(np.sort(random.integers(-3, 24, count)) / 20)
    fraction = floats(random.integers(0, 41, groups * paths) / 40)
    starting, currency = torch.tensor(random.random(count) < 0.5), torch.tensor(random.integers(channels, size=count))
    events = flows.Flows(moments, starting, currency, floats(random.normal(size=(count, each))))
    amounts = random.normal(size=(rows, count)) * (random.random((rows, count)) < 0.4)
    atoms = floats(random.normal(size=(channels * each, groups * paths)))
    singly = torch.einsum("fa,fap->fp", events.on_atoms.double(), atoms.view(channels, each, -1)[currency].double())
    expected = torch.tensor(amounts) @ (singly * ((fraction >= moments[:, None]) == starting[:, None]))
    parent, weights = torch.tensor(random.integers(4, size=rows)), floats(random.normal(size=(2, 4, groups * paths)))
    weighed = (weights[:, parent] * expected).unflatten(2, (groups, -1)).sum(3)

    matrix = SparseRows.of(sparse.csr_array(amounts), CPU)
    for add, weigh in [(flows.add_on_tiles, flows.weigh_on_tiles), (flows._add_in_turn, flows._weigh_in_turn)]:
        add(matrix, events, fraction, atoms, values := torch.ones(rows, groups * paths))
        torch.testing.assert_close(values.double(), expected + 1, rtol=0, atol=1e-4)
        found = weigh(matrix, events, parent, fraction.view(groups, -1), atoms, weights)
        torch.testing.assert_close(found.double(), weighed, rtol=0, atol=1e-3)


@pytest.mark.parametrize("add", [flows.add_on_tiles, flows._add_in_turn])
def test_large_notionals_that_cancel_leave_a_small_flow_its_digits(add):
    large = np.random.default_rng(0).uniform(1e8, 1e9, 200).astype(np.float32)
    amounts = np.array([[*large, 1.25, *-large], [*0 * large, 3e-6, *0 * large]])
    until_later = torch.full((401,), 2.0), torch.zeros(401, dtype=torch.bool)
    events = flows.Flows(*until_later, torch.zeros(401, dtype=torch.int64), torch.eye(8)[[0] * 401])
    values = torch.zeros(2, 300)
    add(SparseRows.of(sparse.csr_array(amounts), CPU), events, torch.linspace(0, 1, 300), torch.ones(8, 300), values)
    torch.testing.assert_close(values[:, :256], floats([[1.25], [3e-6]]).expand(2, 256), rtol=1e-6, atol=0)


def test_fx_options_are_blacks_formula_to_the_last_digits():
    random = np.random.default_rng(0)
    log_fx, rate = floats(random.normal(0, 0.4, (2, 4000))), floats(random.normal(0, 0.02, (2, 4000)))
    sides, variances = [1, -1, 1, -1], [0.0, 1e-6, 0.01, 0.5]
    terms = floats([[0.01, 2.0, -0.02, 1.5, side, variance, 0, 0] for side, variance in zip(sides, variances)])
    tables = torch.arange(5), torch.tensor([[1, 0]] * 4), terms, torch.ones(1, 4)
    values = torch.zeros(1, 4, 2, 4000)
    option_sums.add_fx_options(tables, log_fx=log_fx, rate=rate, fraction=None, variance=None, values=values)
    cash, asset = (log_fx.double() + torch.tensor([[-0.02], [0.01]]) - torch.tensor([[1.5], [2.0]]) * rate).numpy()
    for found, side, variance in zip(values[0], sides, variances):
        parts = black(asset, cash, max(variance**0.5, 1e-12), side, np.exp, ndtr)
        assert (np.abs(found.sum(0).numpy() - sum(parts)) < 6e-7 * np.exp(np.maximum(asset, cash))).all()
        np.testing.assert_allclose(found[1], parts[0], atol=2e-4)


@pytest.mark.parametrize(
    ("value", "previous", "time", "balance"),
    [
        (50, None, 1, 7),  # inside the thresholds, only the independent amount is held
        (160, None, 1, 67),
        (-260, None, 1, -53),
        (160, 58, 1, 58),  # a rise of 9 is less than the minimum transfer
        (160, 57, 1, 67),
        (160, 86, 1, 86),
        (160, 87, 1, 67),
        (160, 58, 5.5, 0),  # the last trade has ended
    ],
)
def test_a_margin_call_follows_its_agreement(value, previous, time, balance):
    terms, held = floats([[100, 200, 7, 10, 20, 5, np.nan]]), previous and floats([[previous]])
    assert margin.margin_call(terms, time=time, marked=floats([[value]]), previous=held).item() == balance
