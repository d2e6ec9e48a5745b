"""Caps and swaptions on the paths: martingales, exercise at its true time, and defaults within a step."""

import itertools

import numpy as np
import pyarrow as pa
import pytest
import torch
from scipy.special import ndtr

import hiersim_dist as hs
from hiersim_dist.kernels import launch
from hiersim_dist.model.black import black
from hiersim_dist.model.exercise import EXERCISED, NEVER
from tests.products.quantlib_market import BothMarkets
from tests.support import assert_mean, exposure_of, learned, process_of, scene_at, scenes
from tests.xva.test_by_client import validated

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
VOLS = ("{1: 0.006, 2.3: 0.014, 9: 0.01}", "{2: 0.015, 9: 0.008}", "{1.5: 0.1, 9: 0.16}")
SWAPTION = {"type": "swaption", "start": "2028-05-10", "maturity": "2032-05-10", "frequency": "1Y", "option": "payer"}
EUROS = {"currency": "EUR", "index": "EUR-EURIBOR-6M", "fixed_rate": 0.034}
DOLLARS = {"currency": "USD", "index": "USD-SOFR", "fixed_rate": 0.04}
CAP = {"start": "2026-10-14", "maturity": "2031-10-14", "frequency": "6M"}
OPTIONS = {
    "a_cash": SWAPTION | EUROS | {"settlement": "cash", "notice_days": 2},
    "b_physical": SWAPTION | DOLLARS | {"option": "receiver"},
    "c_bermudan": SWAPTION | EUROS | {"exercise": "bermudan", "notice_days": 25},
    "d_cash_bermudan": SWAPTION | DOLLARS | {"exercise": "bermudan", "settlement": "cash"},
    "e_cap": CAP | EUROS | {"type": "cap"},
    "f_overnight": CAP | DOLLARS | {"type": "floor", "payment_lag": 5},
    "g_averaged": CAP | DOLLARS | {"type": "cap", "averaged": "yes"},
}


def files_of(folder, names=OPTIONS, more="", **changes):
    usual = {"client": "A", "notional": 1e6, "direction": "buy", "calendar": "TARGET"}
    rows = [{"id": name, "netting_set": name} | usual | OPTIONS[name] | changes for name in names]
    return BothMarkets().write(folder, rows, vols=VOLS, more=more)


def test_discounted_values_and_paid_flows_are_martingales(tmp_path):
    """A cash swaption's view ahead is only rough, so it is followed until its first exercise."""
    files = files_of(tmp_path)
    process, today = process_of(**files, steps=17, due_flows="exclude"), hs.price(**files)["value"].to_numpy()
    paid = 0.0
    for scene in scenes(process, 32768, ahead=True):
        discount = scene.state.log_discount.exp().double()
        rows = slice(None) if scene.state.step < 4 else slice(4, None)
        assert_mean((paid + discount * scene.mtm)[rows], today[rows], errors=2, slack=2.0)
        paid = paid + discount * (scene.mtm - scene.ahead) * (torch.arange(7) >= 4)[:, None]


def test_the_payoffs_at_the_exercise_dates_add_up_to_todays_price(tmp_path):
    """Cash swaptions, on dates that fall on their exercises."""
    files = files_of(tmp_path, ["a_cash", "d_cash_bermudan"], notice_days="")
    decisions = process_of(**files, steps=1).job.case.decisions
    process, total = process_of(**files, pricing_dates=decisions.time.tolist()), 0.0
    for scene in list(scenes(process, 32768))[1:]:
        is_paid = scene.state.recalled(EXERCISED, 0)[0] == np.float32(process.job.times[scene.state.step])
        total = total + scene.mtm * scene.state.log_discount.exp() * torch.stack([is_paid | True, is_paid])
    assert_mean(total, hs.price(**files)["value"].to_numpy(), errors=2)


def test_a_physical_exercise_is_decided_between_the_dates_and_its_swap_lives_on(tmp_path):
    files = files_of(tmp_path, ["b_physical"], currency="EUR", index="EUR-ESTER", fixed_rate=0.03)
    process = process_of(**files, pricing_dates=[1.0, 2.2, 3.0])
    scene, decisions, euro = (
        scene_at(process, 32768, 2),
        process.job.case.decisions,
        process.job.case.market.currencies[0],
    )
    held = scene.state.recalled(EXERCISED, 0)[0] < NEVER
    boundary = decisions.rule[0, :2][np.abs(decisions.rule[0, :2]) < 1][0]
    assert_mean(held, ndtr(boundary / np.sqrt(euro.variance(0.0, decisions.time[0]))), errors=2)
    swap = files_of(
        tmp_path / "swap",
        ["b_physical"],
        type="swap",
        direction="receive",
        option="",
        currency="EUR",
        index="EUR-ESTER",
        fixed_rate=0.03,
    )
    same = scene_at(process_of(**swap, pricing_dates=[1.0, 2.2, 3.0]), 32768, 2)
    torch.testing.assert_close(scene.mtm, same.mtm * held, atol=2.0, rtol=0)
    assert (scene.mtm < -5000).float().mean() > 0.05  # deciding at the next date would leave none


@pytest.mark.parametrize("agreement", ["", "threshold: 2000, margin_period: 20D"])
def test_few_dates_within_step_agree_with_many_dates(tmp_path, agreement):
    more = "netting_sets:\n" + "".join(f"  {name}: {{client: A, {agreement}}}\n" for name in OPTIONS)
    files, found = files_of(tmp_path, more=more), [0.0, 0.0]
    few, many = (
        process_of(**files, horizon=6, **each) for each in ({"steps": 16}, {"steps": 219, "default_time": "next_date"})
    )
    for before, after in itertools.pairwise(scenes(few, 8192)):
        alive = (before.state.log_discount - before.state.hazard[0]).exp()
        found[0] += (alive * few.engine.periods(before, after, ["cva"])["cva"].expected).mean(1)
    exposure = [(scene.uncovered.clamp_min(0) * scene.state.log_discount.exp()).mean(1) for scene in scenes(many, 8192)]
    found[1] = np.trapezoid(0.6 * 0.03 * np.exp(-0.03 * many.job.times) * np.transpose(exposure), many.job.times)
    np.testing.assert_allclose(*found, rtol=0.1 if agreement else 0.015)


def test_a_cash_swaptions_cva_is_its_price_times_the_chance_of_a_loss(tmp_path):
    """Its vol more than doubles inside a step."""
    files = files_of(tmp_path, ["a_cash"])
    expected = 0.6 * -np.expm1(-0.03 * 507 / 365) * hs.price(**files)["value"][0].as_py()
    assert exposure_of(**files, steps=8, horizon=3, paths=65536)[0]["cva"]["value"] == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("reach", [0.3, 6.0])
def test_the_caplet_kernel_is_blacks_formula(reach):
    moneyness, deviation = torch.linspace(-0.1, 0.1, 201) * reach, torch.tensor([[0.0], [1e-4], [0.01], [0.05]] * 2)
    side, terms = torch.tensor([[1.0]] * 4 + [[-1.0]] * 4), torch.zeros(8, 12)
    terms[:, :1], terms[:, 3:4], terms[:, 5], terms[:, 8:9] = 1.0, side, 1.0, deviation**2
    given = {"fraction": 0 * moneyness, "variance": 0 * moneyness[None], "fx": 1 + 0 * moneyness[None]}
    tables = (torch.zeros(8).long(), torch.zeros(8), torch.full((8, 1), reach), terms)
    found = launch.caplet_values(tables, variables=moneyness[None, None] / reach, **given)
    parts = black(moneyness.double(), torch.zeros(1), deviation.double() + 1e-12, side, torch.exp, torch.special.ndtr)
    torch.testing.assert_close(found, sum(parts).float(), atol=2e-7, rtol=1e-5)


def test_sold_options_mirror_bought_ones_and_options_of_a_set_share_a_table(tmp_path):
    bought, sold = (
        exposure_of(**files_of(tmp_path, direction=side), steps=6, paths=512)[1] for side in ("buy", "sell")
    )
    np.testing.assert_allclose(sold["ene"], bought["epe"], rtol=1e-5)
    rows = [
        {"id": n, "client": "A", "notional": 1e6, "direction": "buy", "calendar": "TARGET"} | OPTIONS["a_cash"]
        for n in range(40)
    ]
    files = BothMarkets().write(
        tmp_path, [row | {"fixed_rate": 0.02 + n / 2000} for n, row in enumerate(rows)], vols=VOLS
    )
    process = process_of(**files, steps=6)
    assert process.job.case.plans[1][1].width == 1
    assert float(scene_at(process, 1, 0).mtm) == pytest.approx(hs.price(**files)["value"].to_numpy().sum(), rel=1e-5)


def test_the_learned_cva_follows_who_has_exercised(tmp_path):
    process = process_of(**files_of(tmp_path, ["b_physical", "c_bermudan"]), steps=12, paths=8192)
    assert validated(process, learned(process, down_to=5), 5)[0]["error"] < 0.04


@pytest.mark.usefixtures("ray_running")
def test_predict_takes_who_has_exercised_and_a_running_coupons_rate(tmp_path):
    run = hs.run(
        **files_of(tmp_path, ["b_physical"]),
        steps=6,
        paths=2048,
        twin={"states": 16, "inner": 8},
        workers=1,
        out=tmp_path / "run",
    )
    state = {"step": 2, "rate.EUR": 0.03, "rate.USD": 0.02, "rate.USD.lag1": 0.03, "fx.USD": 0.88, "defaulted.A": False}
    rows = [
        state | {"exercised.b_physical": held, "rate.USD.mean1": mean}
        for held, mean in [("no", 0.02), ("yes", 0.02), ("1", 0.04)]
    ]
    lapsed, held, dearer = hs.predict(run=run.location, states=pa.Table.from_pylist(rows))["cva"].to_pylist()
    assert lapsed < 0.01 * held and 0 < dearer < held
    with pytest.raises(hs.InputError, match="missing column exercised.b_physical"):
        hs.predict(run=run.location, states=pa.Table.from_pylist([state]))
    with pytest.raises(hs.InputError, match="'2' is an exercise date that has not come"):
        hs.predict(run=run.location, states=pa.Table.from_pylist([state | {"exercised.b_physical": "2"}]))
