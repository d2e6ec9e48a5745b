"""Each faster way to a result gives what the plain way gives."""

import warnings

import numpy as np
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.pricing import plan_rows
from hiersim_dist.simulation.streams import Purpose
from hiersim_dist.validation.samples import Request
from hiersim_dist.xva.inner import InnerPaths
from tests.support import BANK_MARKET, SMALL_BOOK, process_of, write_case
from tests.xva.test_rate_options import files_of

TIED_CREDITS = BANK_MARKET + "  - [intensity.A, intensity.B, 0.4]\n"
TWO_SETS = (
    SMALL_BOOK.replace("client,", "client,netting_set,")
    .replace(",A,EUR", ",A,A1,EUR")
    .replace(",A,USD", ",A,A2,USD")
    .replace(",B,", ",B,,")
)


@pytest.mark.filterwarnings("ignore:default_time=next_date")
@pytest.mark.parametrize(
    "settings",
    [
        {"steps": 13},
        {"pricing_dates": [0.1, 0.15, 0.9, 2.5, 4.5], "substeps": 3, "sequence": "random"},
        {"steps": 16, "default_time": "next_date", "due_flows": "exclude"},
        {"steps": 7, "default_time": "next_date", "labels": "intensity"},
    ],
)
def test_the_fused_walk_is_the_engines(tmp_path, settings):
    files = write_case(tmp_path, TIED_CREDITS, TWO_SETS)
    fused, plain = (process_of(**files, **settings, metrics=["cva", "dva"]) for _ in range(2))
    plain.engine.fused = None
    assert fused.engine.fused
    one, other = (process.exposure(range(5, 1200)) for process in (fused, plain))
    assert one.losses[:, 0, -1].min() > 0 and one.histogram.sum() == 1195 * 3 * (fused.job.steps + 1)
    np.testing.assert_allclose(one.scrambles, other.scrambles, rtol=2e-5)
    np.testing.assert_allclose(one.profile, other.profile, atol=1e-5 * other.profile.max())
    assert np.abs(one.histogram.cumsum(-1).astype(int) - other.histogram.cumsum(-1))[1:].max() <= 2

    request = Request("twin", 3, range(7, 47), 48, 1)
    one, other = (inner_losses(process, request) for process in (fused, plain))
    for side, losses in other.items():
        torch.testing.assert_close(one[side], losses, rtol=1e-4, atol=1e-5 * losses.max())


def inner_losses(process, request):
    paths, scene = process.fresh_scene(request)
    return InnerPaths(process, scene, paths, request).default_losses


@pytest.mark.parametrize("collateral", ["", "netting_sets: {C1: {client: C1, threshold: 0, margin_period: 20D}}\n"])
def test_many_flows_in_a_step_are_worth_as_events_what_they_are_singly(tmp_path, monkeypatch, collateral):
    files = hs.generate(trades=400, clients=3, currencies=3, years=4, seed=1, out=tmp_path / "bank")
    with open(files["market"], "a") as market:
        market.write(collateral)
    found = []
    for most in (0, 10**9):
        monkeypatch.setattr(plan_rows, "_SINGLE_FLOWS", most)
        with warnings.catch_warnings(action="ignore"):
            engine = process_of(**files, steps=5).engine
        assert (engine.case.step_plans[1][0].events is None) == bool(most)
        scenes = list(engine.walk(engine.source(torch.arange(700), Purpose.TRAINING, 0)))
        found.append(
            [engine.within_step.uncovered(a.snapshot, b.state, b.shocks, 1.0) for a, b in zip(scenes, scenes[1:])]
        )
    for events, singly in zip(*found):
        assert ((events - singly).abs().amax(1) <= 2e-3 * singly.std(1)).all()


@pytest.mark.parametrize("default_time", ["within_step", "next_date"])
def test_the_fused_walk_values_rate_options_as_the_engine_does(tmp_path, default_time):
    with warnings.catch_warnings(action="ignore"):
        files = files_of(
            tmp_path, ["a_cash", "c_bermudan", "d_cash_bermudan", "e_cap"], currency="EUR", index="EURIBOR-6M"
        )
        fused, plain = (process_of(**files, steps=7, paths=600, default_time=default_time) for _ in range(2))
    assert fused.engine.fused
    plain.engine.fused = None
    np.testing.assert_allclose(*(each.exposure(range(600)).profile for each in (fused, plain)), rtol=1e-4, atol=1)
    request = Request("twin", 2, range(24), 8, 0)
    torch.testing.assert_close(*(inner_losses(each, request) for each in (fused, plain)), rtol=1e-3, atol=1e-2)
