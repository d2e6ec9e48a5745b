"""DVA against a closed form, and against the CVA of the other party."""

import numpy as np
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.validation.estimates import estimate
from hiersim_dist.validation.samples import Request
from tests.support import BANK_MARKET, HEADER, SMALL_BOOK, exposure_of, learned, process_of, scene_at, write_case

FLAT = """\
reference_currency: EUR
currencies:
  EUR: {curve: 0.02, rate: {reversion: 0.1, vol: 0.01}}
  USD: {curve: 0.03, rate: {reversion: 0.1, vol: 0.01}, fx: {spot: 1, vol: 0.2}}
bank: {hazard: 0.05, recovery: 0.3}
clients: {A: {hazard: 0.3, recovery: 0.4}, B: {hazard: 0.1, recovery: 0.4}}
"""


def test_a_sold_option_has_a_closed_form_today_and_on_every_path(tmp_path):
    """The client's own, far larger, hazard plays no part until it has defaulted."""
    rows = ["1,fx_option,A,USD,1e6,sell,,2.7,,,0.9,call", "2,fx_forward,B,USD,1e6,buy,,3,,,1e-3,"]
    files = write_case(tmp_path, FLAT, "\n".join([f"{HEADER},strike,option", *rows]))
    summary, _ = exposure_of(**files, steps=4, paths=100_000)
    expected = -0.7 * hs.price(**files)["value"][0].as_py() * -np.expm1(-0.05 * 2.7)
    assert abs(summary["dva"]["value"] - expected) < 3.5 * summary["dva"]["stderr"]
    assert summary["dva_by_client"]["B"]["value"] + summary["cva_by_client"]["A"]["value"] < 1e-3

    process = process_of(**files, steps=6, metrics=["dva"])
    models, scene = learned(process, down_to=2)[2], scene_at(process, 2000, 2, ahead=True)
    assert list(models) == ["dva"]
    alive = torch.tensor([[True, False], [True, True]])[..., None].expand(2, 2, 2000)
    standing, gone = process.values(models, scene, alive.contiguous())["dva"]
    truth = -0.7 * scene.mtm[0] * -np.expm1(-0.05 * 1.7)
    assert (standing - truth).norm() < 0.02 * truth.norm() and gone.norm() < 0.01 * truth.norm()


@pytest.mark.parametrize("default_time", ["within_step", "next_date"])
def test_it_is_the_cva_of_the_mirrored_book(tmp_path, default_time):
    """With wrong-way risk, and with thresholds that differ between the two."""
    risky, other = (
        "{intensity: {initial: 0.04, reversion: 0.3, mean: 0.05, vol: 0.15}, recovery: 0.3}",
        "{hazard: 0.1, recovery: 0.5}",
    )

    def summary(bank, client, factor, thresholds, direction):
        market = FLAT.partition("bank")[0] + (
            f"bank: {bank}\nclients: {{A: {client}}}\ncorrelations: [[fx.USD, {factor}, -0.7]]\n"
            "netting_sets: {A: {client: A, threshold: %d, own_threshold: %d, margin_period: 14D}}" % thresholds
        )
        book = f"{HEADER},strike\nF,fx_forward,A,USD,1e6,{direction},,3,,,1"
        return exposure_of(**write_case(tmp_path, market, book), steps=6, paths=200_000, default_time=default_time)[0]

    ours = summary(risky, other, "hazard.bank", (20_000, 200_000), "buy")
    theirs = summary(other, risky, "intensity.A", (200_000, 20_000), "sell")
    for mine, its in [(ours["dva"], theirs["cva"]), (ours["cva"], theirs["dva"])]:
        assert abs(mine["value"] - its["value"]) < 3.5 * np.hypot(mine["stderr"], its["stderr"]) < 0.03 * its["value"]


def test_validation_passes_the_learned_dva_and_catches_a_planted_error(tmp_path):
    process = process_of(**write_case(tmp_path, BANK_MARKET, SMALL_BOOK), steps=40, paths=8192, metrics=["dva", "cva"])
    models, request = learned(process, down_to=15), Request("twin", 15, range(512), 256, 0)
    assert estimate(process.validate(models.get, request)["dva"])["high"] < 0.04
    models[15]["dva"].tensors["scale"] *= 1.15
    assert estimate(process.validate(models.get, request)["dva"])["low"] > 0.1


def test_it_needs_the_banks_default_curve(small):
    assert "dva" not in exposure_of(**small, steps=2, paths=16)[0]
    with pytest.raises(hs.InputError, match="market.yaml: the bank's hazard, cds or intensity is missing"):
        hs.run(**small, metrics=["dva"])
