"""A large book's sensitivities to the model need no rerun, and are what whole runs give on the same paths."""

import numpy as np
import pytest

import hiersim_dist as hs
from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.sensitivity import work
from hiersim_dist.sensitivity.process import RiskProcess
from hiersim_dist.settings import RiskSettings
from tests.sensitivity.support import BOOK, MARKET, differences, risk_of
from tests.support import write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
MODEL = ["vol", "reversion", "correlation"]
LINKED = MARKET.replace(
    "cds: {1Y: 40bp, 5Y: 70bp}", "intensity: {initial: 0.01, reversion: 0.3, mean: 0.02, vol: 0.08}"
)
LINKED += "  - [intensity.C, intensity.A, 0.4]\n  - [hazard.bank, fx.GBP, 0.3]\n  - [fx.GBP, fx.USD, 0]\n"


@pytest.fixture(autouse=True)
def every_book_is_large(monkeypatch):
    monkeypatch.setattr(work, "RERUN_TRADES", 0)


def compare(folder, names, **settings):
    """On the same steps, so within 1% or half a standard error."""
    prepared = PreparedRisk.of(RiskSettings(**settings, risks=MODEL))
    steps = {quote.name: quote.step for quote in prepared.quotes if quote.name in names}
    found, _, summary = risk_of(only=names, **settings, risks=MODEL)
    assert len(steps) == len(names)
    for key, slopes in differences(folder / "own", steps, **settings).items():
        (value, stderr), rounding = found.get(key, (0.0, 0.0)), 3e-7 * summary[key[0]]["value"] / steps[key[2]]
        assert abs(value - np.mean(slopes)) <= max(0.01 * abs(value), stderr / 2, rounding), key


@pytest.mark.parametrize(
    "times", [{}, {"default_time": "next_date"}, {"default_time": "next_date", "labels": "intensity"}], ids=str
)
def test_beside_sets_that_are_rerun(tmp_path, times):
    names = ["currencies.EUR.rate.swaptions.1Y.3Y", "correlations.rate.EUR.intensity.A"]
    if not times:
        names += ["currencies.USD.rate.reversion", "currencies.GBP.fx.vol", "correlations.rate.USD.fx.USD"]
        names += ["correlations.intensity.C.intensity.A", "correlations.hazard.bank.fx.GBP"]
    compare(tmp_path, names, **write_case(tmp_path, LINKED, BOOK), **times, steps=3, paths=2000)


def test_with_no_intensity_that_moves_with_the_market(tmp_path):
    market = MARKET.replace("  - [rate.EUR, intensity.A, 0.3]\n", "")
    names = ["currencies.GBP.fx.vol", "currencies.USD.rate.reversion"]
    compare(tmp_path, names, **write_case(tmp_path, market, BOOK), steps=3, paths=2048)


def test_every_linear_product_as_events(tmp_path):
    files = hs.generate(trades=1500, clients=3, currencies=2, years=4, products="linear", out=tmp_path / "bank")
    names = ["currencies.USD.rate.vol", "currencies.EUR.rate.reversion", "currencies.USD.fx.vol"]
    compare(tmp_path, names, **files, steps=3, paths=2048)


def test_a_move_of_a_curve_or_from_zero_is_rerun(tmp_path):
    prepared = PreparedRisk.of(RiskSettings(**write_case(tmp_path, LINKED, BOOK), steps=2, risks=MODEL))
    linearised = {own.move.quote for own in prepared.planned()[0].tangents}
    assert {prepared.quotes[own.quote].name for own in prepared.moves.models if own.quote not in linearised} == {
        "currencies.GBP.rate.vol",
        "currencies.GBP.rate.reversion",
        "correlations.fx.GBP.fx.USD",
    }


@pytest.mark.parametrize("part", ["through_paths", "through_plans"])
def test_a_missing_part_is_caught(tmp_path, monkeypatch, part):
    monkeypatch.setattr(RiskProcess, part, lambda *_: [])
    with pytest.raises(AssertionError, match="reversion"):
        compare(tmp_path, ["currencies.EUR.rate.reversion"], **write_case(tmp_path, LINKED, BOOK), steps=2, paths=2048)
