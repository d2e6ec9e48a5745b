"""Closed forms against QuantLib, and the simulator against the closed forms."""

import numpy as np
import pytest
import QuantLib as ql
import torch

from hiersim_dist.model.correlation import NotPositiveError, factorise
from hiersim_dist.model.credit import Cir, bootstrap_cds
from hiersim_dist.model.curves import PillarCurve
from hiersim_dist.model.rates import Currency, VasicekCurve
from hiersim_dist.simulation.streams import Purpose
from tests.support import (
    HEADER,
    SMALL_BOOK,
    SMALL_MARKET,
    assert_mean,
    process_of,
    scene_at,
    scenes,
    write_case,
)

TODAY = ql.Date(18, 12, 2026)


@pytest.mark.parametrize(
    ("initial", "reversion", "mean", "vol"), [(0.01, 0.4, 0.03, 0.0025), (-0.01, 0.003, -0.02, 0.02)]
)
def test_vasicek_bonds_match_quantlib(initial, reversion, mean, vol):
    ours = Currency("X", VasicekCurve(initial, reversion, mean, vol), reversion, vol)
    theirs = ql.Vasicek(initial, reversion, mean, vol)
    for time, maturity, rate in [(0, 10, initial), (2.5, 3, -0.02), (5, 35, 0.07)]:
        level, duration = ours.bond(time, maturity)
        assert np.exp(level - duration * (rate - ours.shift(time))) == pytest.approx(
            theirs.discountBond(time, maturity, rate), 1e-9
        )


@pytest.mark.parametrize("reversion", [0.0, 1e-12, 1e-8])
def test_without_reversion_the_rate_is_a_brownian_motion(reversion):
    expected = -0.02 * 30 + 0.01**2 * 30**3 / 6
    assert VasicekCurve(0.02, reversion, 0.02, 0.01).log_discount(30) == pytest.approx(expected, abs=2e-7)


def test_hull_white_bonds_match_quantlib():
    ql.Settings.instance().evaluationDate = TODAY
    years, zeros = np.array([1, 3, 10, 20]), np.array([0.02, 0.03, 0.025, 0.035])
    curve = ql.DiscountCurve(
        [TODAY, *(TODAY + 365 * int(y) for y in years)], [1, *np.exp(-years * zeros)], ql.Actual365Fixed()
    )
    curve.enableExtrapolation()
    theirs = ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.05, 0.012)
    ours = Currency("X", PillarCurve.from_zero_rates(years, zeros), 0.05, 0.012)
    for time, maturity, rate in [(0.5, 10, 0.01), (4.2, 30, 0.06)]:
        level, duration = ours.bond(time, maturity)
        assert np.exp(level - duration * (rate - ours.shift(time))) == pytest.approx(
            theirs.discountBond(time, maturity, rate), 1e-8
        )


def test_cir_survival_matches_quantlib_and_its_limits():
    theirs = ql.CoxIngersollRoss(0.03, 0.05, 0.4, 0.15)
    assert np.exp(Cir(0.03, 0.4, 0.05, 0.15).log_discount(7)) == pytest.approx(theirs.discountBond(0, 7, 0.03), 1e-12)
    assert Cir(0.03, 0.4, 0.05, 0).log_discount(7) == pytest.approx(-0.35 + 0.02 * (1 - np.exp(-2.8)) / 0.4, 1e-12)
    assert Cir(0.03, 0, 0.05, 0).log_discount(7) == pytest.approx(-0.21, 1e-12)
    gamma = np.sqrt(2) * 0.3
    assert Cir(0.03, 0, 0.05, 0.3).log_discount(7) == pytest.approx(-0.03 * 2 / gamma * np.tanh(gamma * 3.5), 1e-12)


def test_bootstrapped_hazards_reprice_the_cds_in_quantlib():
    """Under 30/360 from the 18th QuantLib's periods are exact quarters too; its mid-points are whole days."""
    ql.Settings.instance().evaluationDate = TODAY
    basis, terms, spreads = ql.Thirty360(ql.Thirty360.BondBasis), [1, 3, 5, 10], [0.008, 0.011, 0.014, 0.015]
    discount = PillarCurve.from_zero_rates([1], [0.03])
    ours = bootstrap_cds(terms=np.array(terms, float), spreads=np.array(spreads), recovery=0.4, discount=discount)
    dates = [TODAY + ql.Period(term, ql.Years) for term in [0, *terms]]
    survival = ql.HazardRateCurve(dates, [float(ours.forward(max(t - 0.5, 0))) for t in [0, *terms]], basis)
    engine = ql.MidPointCdsEngine(
        ql.DefaultProbabilityTermStructureHandle(survival),
        0.4,
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, basis)),
    )
    for end, spread in zip(dates[1:], spreads):
        schedule = ql.MakeSchedule(TODAY, end, ql.Period("3M"))
        swap = ql.CreditDefaultSwap(
            ql.Protection.Buyer,
            1.0,
            spread,
            schedule,
            ql.Unadjusted,
            basis,
            True,
            True,
            TODAY,
            ql.FaceValueClaim(),
            basis,
            False,
        )
        swap.setPricingEngine(engine)
        assert swap.fairSpread() == pytest.approx(spread, rel=(0.03 + 0.03) / 360)  # a day of rate and hazard


@pytest.mark.parametrize("seed", range(20))
def test_the_sparse_factor_gives_back_the_correlations(seed):
    generator, markets, credits = np.random.default_rng(seed), 3, 6
    loadings = generator.normal(size=(9, 12)) * (generator.random((9, 12)) < 0.2)
    loadings[np.arange(9), generator.integers(12, size=9)] += 0.5
    loadings[generator.integers(9)] = loadings[generator.integers(9)]  # a correlation of 1
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    matrix = loadings @ loadings.T
    found = factorise(
        {(i, j): matrix[i, j] for i in range(9) for j in range(i + 1, 9)}, markets=markets, credits=credits
    )
    on_z = np.zeros((credits, credits))
    for (i, j), value in found.credit_on_z.items():
        on_z[i, j] = value
    np.testing.assert_allclose(on_z @ on_z.T, matrix[3:, 3:], atol=1e-7)
    np.testing.assert_allclose(found.market_on_z @ on_z.T, matrix[:3, 3:], atol=1e-7)


@pytest.mark.parametrize("trio", [(0, 1, 2), (0, 1, 5), (1, 4, 5), (4, 5, 6)])
def test_a_contradiction_is_traced_to_its_factors(trio):
    a, b, c = trio
    with pytest.raises(NotPositiveError) as caught:
        factorise({(a, b): 0.9, (a, c): 0.9, (b, c): -0.9, (3, 7): 0.5}, markets=3, credits=6)
    assert caught.value.factors == list(trio)


STRONG = """\
reference_currency: EUR
currencies:
  EUR: {curve: {1: -0.005, 5: 0.02, 10: 0.03}, rate: {reversion: 0, vol: 0.015}}
  USD: {curve: {2: 0.05, 10: 0.035}, rate: {reversion: 0.05, vol: 0.03}, fx: {spot: 0.9, vol: 0.25}}
clients:
  A: {intensity: {initial: 0.03, reversion: 0.3, mean: 0.04, vol: 0.4}, recovery: 0.4}
  B: {hazard: {2: 0.03, 6: 0.06}, intensity: {initial: 0.02, reversion: 0.5, mean: 0.02, vol: 0.1}, recovery: 0.4}
  C: {cds: {1Y: 80bp, 5Y: 140bp}, recovery: 0.4}
correlations:
  - [rate.USD, fx.USD, -0.8]
  - [rate.EUR, rate.USD, 0.3]
  - [intensity.A, intensity.B, 0.5]
  - [intensity.B, rate.EUR, 0.4]
"""


@pytest.mark.parametrize("steps", [2, 20])
def test_simulated_bonds_and_survival_reprice_todays_curves(tmp_path, steps):
    """The foreign bond is a martingale only with the right change of measure; client A violates Feller."""
    process = process_of(
        **write_case(tmp_path, STRONG, f"{HEADER}\nT,swap,A,EUR,1,pay,0,10,1,par"), steps=steps, horizon=8
    )
    market = process.job.case.market
    for scene in scenes(process, 200_000):
        time, state = process.job.times[scene.state.step], scene.state
        for e, currency in enumerate(market.currencies):
            level, duration = currency.bond(time, 12.0)
            log_value = level - duration * state.rates[e].numpy() + (state.gaussian[3].numpy() if e else 0)
            today = currency.spot * np.exp(currency.curve.log_discount(12.0))
            assert_mean(np.exp(log_value + state.log_discount.numpy()), today, slack=1e-6)
        survival = [np.exp((client.survival or client.cir).log_discount(time)) for client in market.clients]
        assert_mean(torch.exp(-state.hazard[:3]), survival, slack=1e-6)


def test_one_short_step_shows_the_given_correlations(tmp_path):
    process = process_of(
        **write_case(tmp_path, STRONG, f"{HEADER}\nT,swap,A,EUR,1,pay,0,1,1,par"),
        steps=1,
        horizon=0.002,
        substeps=3,
    )
    state = scene_at(process, 200_000, 1).state
    expected = np.eye(5)
    for i, j, value in [(1, 2, -0.8), (0, 1, 0.3), (3, 4, 0.5), (0, 4, 0.4)]:
        expected[i, j] = expected[j, i] = value
    found = np.corrcoef(torch.cat([state.rates, state.gaussian[3:], state.credit[:2]]).numpy())
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_cir_keeps_its_exact_moments_when_feller_fails(tmp_path):
    process = process_of(**write_case(tmp_path, STRONG, f"{HEADER}\nT,swap,A,EUR,1,pay,0,3,1,par"), steps=3, substeps=1)
    level = scene_at(process, 400_000, 3).state.credit[0].numpy()
    decay = np.exp(-0.9)
    mean = 0.04 - 0.01 * decay
    variance = 0.16 / 0.3 * (0.03 * (decay - decay**2) + 0.02 * (1 - decay) ** 2)
    assert level.min() == 0
    assert_mean([level, (level - mean) ** 2], [mean, variance])


def test_paths_do_not_depend_on_how_they_are_split(tmp_path):
    engine = process_of(**write_case(tmp_path, SMALL_MARKET, SMALL_BOOK), steps=8).engine

    def last(paths):
        state = list(engine.walk(engine.source(paths, Purpose.TRAINING, 3)))[-1].state
        return torch.cat([state.gaussian, state.credit, state.hazard])

    paths = torch.arange(1001)
    for ranks in (2, 3):
        assert torch.equal(last(paths), torch.cat([last(part) for part in paths.tensor_split(ranks)], 1))
