"""Collateral with a minimum transfer and an opening balance, against a plain loop over the calls."""

import numpy as np
import pyarrow as pa
import pytest

import hiersim_dist as hs
from tests.support import HEADER, SMALL_MARKET, exposure_of, process_of, scenes, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
TERMS = "threshold: 3000, own_threshold: 1000, minimum_transfer: 6000, own_minimum_transfer: 2500"


def files_of(folder, terms):
    market = f"{SMALL_MARKET}netting_sets: {{A: {{client: A, {terms}}}}}"
    return write_case(folder, market, f"{HEADER}\nT,swap,A,USD,1e6,pay,0,2.6,0.5,par")


@pytest.mark.parametrize("lag", [0, 2])
def test_the_balance_follows_the_calls(tmp_path, lag):
    """The margin period is whole steps, so every call falls on a date."""
    terms = f"{TERMS}, balance: 2000, independent_amount: 500, margin_period: {lag / 4}"
    walked = list(scenes(process_of(**files_of(tmp_path, terms), steps=16, horizon=4), 500))
    balance, called = np.full(500, 2000.0), []
    for date, scene in enumerate(walked):
        value = scene.mtm[0].double().numpy()
        move = np.maximum(value - 3000, 0) - np.maximum(-value - 1000, 0) - balance
        balance = balance + move * ((move >= 6000) | (move <= -2500))
        called.append((balance + 500) * (date / 4 <= 2.6))
        np.testing.assert_allclose(scene.uncovered[0], value - (called[date - lag] if date >= lag else 2500), atol=0.05)
    assert 0.2 < (called[5] == called[4]).mean() < 0.8


def test_within_a_step_it_lies_between_no_minimum_and_that_much_more_threshold(tmp_path):
    terms = ["threshold: 0", "threshold: 0, minimum_transfer: 1e-3", "minimum_transfer: 8000", "threshold: 8000"]
    none, tiny, own, most = (
        exposure_of(**files_of(tmp_path, f"{each}, margin_period: 10D"), steps=12, paths=4096)[0]["cva"]["value"]
        for each in terms
    )
    assert tiny == pytest.approx(none, rel=1e-4) and 1.1 * none < own < 0.9 * most


@pytest.mark.usefixtures("ray_running")
def test_predict_takes_the_balance(tmp_path):
    files = files_of(tmp_path, "minimum_transfer: 40000, margin_period: 10D")
    run = hs.run(**files, steps=6, paths=4096, twin={"states": 16, "inner": 8}, workers=1, out=tmp_path / "run")
    state = {"step": 2, "rate.EUR": 0.02, "rate.USD": 0.06, "fx.USD": 0.9, "intensity.A": 0.05, "intensity.B": 0.1}
    state |= {
        "rate.USD.lag1": 0.05,
        "rate.USD.lag2": 0.04,
        "defaulted.A": False,
        "defaulted.B": False,
        "defaulted.Idle": False,
    }
    rows = pa.Table.from_pylist([state | {"collateral.A": held} for held in (0.0, 45000.0)])
    bare, covered = hs.predict(run=run.location, states=rows)["cva"].to_pylist()
    assert 0 <= covered < 0.7 * bare
