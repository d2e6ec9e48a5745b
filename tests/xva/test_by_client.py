"""Each client's learned value, against nested Monte Carlo, and the validation that reports it."""

import numpy as np
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.model import moves
from hiersim_dist.validation.samples import Request
from hiersim_dist.validation.tables import Results
from tests.support import HEADER, SMALL_MARKET, learned, process_of, scene_at, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")


def validated(process, models, step, states=256, inner=256):
    request = Request("nested", step, range(states), inner, 0)
    results = Results.of({request: process.validate(models.get, request)}, process.job.times)
    return results.errors[0], {row["client"]: row for row in results.by_client[0].to_pylist()}


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    files = hs.generate(trades=300, clients=12, currencies=3, years=10, seed=5, out=tmp_path_factory.mktemp("bank"))
    process = process_of(**files, steps=20, paths=4096)
    return process, learned(process, down_to=8)


def test_every_material_client_is_close(bank):
    book, clients = validated(*bank, 8)
    assert book["material_clients"] >= 8 and len(clients) == 12
    assert book["error"] < 0.01 and book["median_client_error"] < 0.025 and book["worst_client_error"] < 0.08


def test_a_planted_error_in_a_small_client_shows_in_its_row_and_not_in_the_books(bank):
    process, models = bank
    sizes = {name: row["size"] for name, row in validated(process, models, 8)[1].items()}
    name = min((name for name in sizes if sizes[name] >= 0.01 * max(sizes.values())), key=sizes.get)
    good = models[8]["cva"]
    scale = good.tensors["scale"].clone()
    scale[list(sizes).index(name)] *= 1.2
    book, clients = validated(process, {8: {"cva": type(good)(good.network, good.tensors | {"scale": scale})}}, 8)
    assert book["worst_client"] == name and book["error"] < 0.02
    assert clients[name]["resolved"] and 0.16 < clients[name]["low"] < clients[name]["high"] < 0.25
    assert max(row["error"] for other, row in clients.items() if other != name and row["size"] > sizes[name]) < 0.08


@pytest.mark.parametrize(
    ("trades", "agreement"),
    [
        (["fx_option,A,USD,1e6,buy,,3.2,,,0.9,put", "fx_forward,A,USD,4e5,buy,,4,,,0.9,"], ""),
        (["fx_option,A,USD,1e6,sell,,3.2,,,0.95,call", "fx_option,A,USD,1e6,buy,,2.6,,,0.85,put"], ""),
        (["swap,A,USD,1e6,pay,0,4,0.5,par,,"], "threshold: 0, own_threshold: 0, margin_period: 10D"),
        (["swap,A,EUR,1e6,pay,0,4,1,par,,"], "threshold: 9000, independent_amount: 2000, margin_period: 20D"),
    ],
)
def test_options_and_collateral_are_learned_at_least_as_well_as_with_no_views(tmp_path, trades, agreement):
    market = SMALL_MARKET + f"netting_sets: {{A: {{client: A, {agreement}}}}}" * bool(agreement)
    files = write_case(
        tmp_path, market, "\n".join([f"{HEADER},strike,option", *(f"{n},{t}" for n, t in enumerate(trades))])
    )
    processes = [process_of(**files, steps=24, paths=8192, views=views) for views in (None, 0)]
    ours, plain = (validated(each, learned(each, down_to=9), 9, inner=1024)[0]["error"] for each in processes)
    assert ours < 1.1 * plain + 0.005


def test_the_approximation_alone_is_near_a_long_forwards_closed_form(tmp_path):
    """With no strike the value is positive, so the CVA is the value times the chance of a default before maturity."""
    market = SMALL_MARKET.replace("Idle: {hazard: 0.02", "Idle: {hazard: 0.1")
    files = write_case(tmp_path, market, f"{HEADER},strike\nF,fx_forward,Idle,USD,1e6,buy,,3.9,,,1e-6")
    process = process_of(**files, steps=8)
    scene = scene_at(process, 500, 2)
    found = torch.tensor([*process.features.approximation().prior, 0.0]) @ process.features.own(scene)[:, 0]
    torch.testing.assert_close(found, 0.6 * -np.expm1(-0.1 * 2.9) * scene.mtm[0], rtol=0.005, atol=0)


def test_the_factor_model_has_the_forward_fx_variance_of_the_option_pricer():
    market, spans = process_of(case="hard", steps=1).job.case.market, np.array([0.2, 6.0])
    factors = moves.factors_needed(market, spans, most=8)
    own, common, missed = moves.factor_model(market, 0.0, spans, factors)
    assert missed < 0.02 < moves.factor_model(market, 0.0, spans, 0)[2]
    for e in (1, 2):
        variance = own[:, e, 0, 0] + (common[:, :, e, 0] ** 2).sum(1)
        np.testing.assert_allclose(variance, market.forward_fx_variance(e, spans), rtol=1e-6)


def test_todays_value_is_over_every_path_when_later_dates_learn_from_some(small):
    process = process_of(**small, steps=3, paths=500, regress_every=3)
    today = float(learned(process)[0]["cva"].tensors["offset"].sum())
    assert today == pytest.approx(process.exposure(range(500)).summary([])["cva"]["value"], rel=1e-5)
