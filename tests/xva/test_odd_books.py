"""Books in which products, collateral and dates meet in unusual ways."""

import pytest

from tests.products.quantlib_market import BothMarkets
from tests.sensitivity.support import assert_agree, differences, risk_of
from tests.support import BANK_MARKET, HEADER, exposure_of, learned, process_of, write_case
from tests.xva.test_by_client import validated

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
VOLS = (0.008, 0.012, 0.1)
USUAL = {"client": "A", "currency": "EUR", "notional": 1e6, "direction": "pay", "calendar": "TARGET"}
USUAL |= {"start": "2027-01-15", "maturity": "2029-01-15", "index": "EUR-EURIBOR-3M"}


def test_a_resetting_coupon_that_is_set_in_the_step_of_a_margin_call(tmp_path):
    """The same times are then valued with a date at each call."""
    swap = USUAL | {"id": "T", "type": "cross_currency_swap", "currency": "USD", "index": "USD-SOFR"}
    swap |= {"other_currency": "EUR", "other_index": "EUR-EURIBOR-3M", "other_notional": 9e5, "fx_reset": "yes"}
    swap |= {"frequency": "3M"}
    more = "netting_sets: {A: {client: A, threshold: 0, margin_period: 14D}}"
    files, found = BothMarkets().write(tmp_path, [swap], vols=VOLS, more=more), []
    for days in ([240, 600], [226, 240, 586, 600]):
        dates = [f"{day}D" for day in days]
        epe = exposure_of(**files, pricing_dates=dates, default_time="next_date", paths=16384)[1]["epe"][0]
        found.append([epe[1 + days.index(day)] for day in (240, 600)])
    assert found[0] == pytest.approx(found[1], rel=0.03)


def test_curve_risk_of_a_plain_swap_beside_a_floored_one(tmp_path):
    swap = USUAL | {"type": "swap", "frequency": "1Y", "fixed_rate": 0.03}
    rows = [swap | {"id": "plain"}, swap | {"id": "floored", "floor": 0.02, "netting_set": "Other"}]
    settings = BothMarkets().write(tmp_path, rows, vols=VOLS) | {"steps": 3, "paths": 1024}
    steps = {"indices.EUR-EURIBOR-3M.curve.1": 1e-4}
    found, _, summary = risk_of(only=steps, **settings)
    assert_agree(found, differences(tmp_path, steps, **settings), steps, summary)


def test_a_set_that_can_lose_nothing_more_is_learned_beside_one_that_can(tmp_path):
    market = (
        f"{BANK_MARKET}netting_sets: {{A: {{client: A, threshold: 2e5, independent_amount: 5e4, margin_period: 10D}}}}"
    )
    rows = ["F,swap,A,EUR,3e5,pay,0,1.5,0.5,0.06,", "S,swap,B,EUR,2e6,pay,0,4,0.5,par,"]
    process = process_of(**write_case(tmp_path, market, "\n".join([f"{HEADER},strike", *rows])), steps=4, paths=4096)
    book, clients = validated(process, learned(process, down_to=1), 1, states=64)
    assert book["error"] < 0.05 and clients["A"]["error"] == 0


def test_curve_risk_of_a_cap_on_an_average(tmp_path):
    """Its index's curve moves only its strikes, and those by parts in a billion."""
    cap = USUAL | {"id": "C", "type": "cap", "direction": "buy", "index": "EUR-ESTER", "averaged": "yes"}
    cap |= {"frequency": "3M", "strike": 0.02}
    settings = BothMarkets().write(tmp_path, [cap], vols=VOLS) | {"steps": 3, "paths": 1024}
    steps = {"indices.EUR-ESTER.curve.1": 2e-4, "indices.EUR-ESTER.curve.5": 2e-4}
    found, _, summary = risk_of(only=steps, **settings)
    assert_agree(found, differences(tmp_path, steps, **settings), steps, summary)


@pytest.mark.parametrize(
    "trade",
    [
        {"type": "swap", "frequency": "1Y", "fixed_rate": 0.03, "start": "2029-01-15", "maturity": "2034-01-15"},
        {"type": "fx_forward", "currency": "USD", "direction": "buy", "strike": 0.9, "start": "", "index": ""},
    ],
    ids=["rate", "fx"],
)
def test_a_margin_periods_move_where_vols_change_inside_the_step(tmp_path, trade):
    """The same time is then valued with a date at the call."""
    vols = (0.008, "{0.7: 0.02, 9: 0.004}", "{0.4: 0.05, 9: 0.15}")
    more = "netting_sets: {A: {client: A, threshold: 0, margin_period: 14D}}"
    files = BothMarkets().write(tmp_path, [USUAL | {"id": "T"} | trade], vols=vols, more=more)
    inside, on_a_date = (
        exposure_of(**files, pricing_dates=dates, default_time="next_date", paths=65536)[1]["epe"][0, -1]
        for dates in (["365D"], ["351D", "365D"])
    )
    assert inside == pytest.approx(on_a_date, rel=0.02)
