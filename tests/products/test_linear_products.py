"""Every linear product against QuantLib at zero vol, and against closed forms and its own paths with vol."""

import random

import numpy as np
import pyarrow.parquet as pq
import pytest
import QuantLib as ql

import hiersim_dist as hs
from tests.pricing.test_pricing import BASES, TODAY
from tests.products.quantlib_market import CURVES, NOW, BothMarkets
from tests.support import assert_mean, process_of, scenes

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
NOTIONAL, MF = 1e6, ql.ModifiedFollowing
CALENDARS = {"EUR": ("TARGET", ql.TARGET()), "USD": ("SOFR", ql.UnitedStates(ql.UnitedStates.SOFR))}
CALENDARS["both"] = ("TARGET+SOFR", ql.JointCalendar(CALENDARS["EUR"][1], CALENDARS["USD"][1]))


@pytest.fixture(scope="module")
def market():
    yield BothMarkets()
    ql.IndexManager.instance().clearHistories()


class Draw:
    """One random trade: its `row`, and by each product's method, QuantLib's value of it."""

    def __init__(self, market, seed):
        self.market, self.random = market, random.Random(seed)
        self.start = NOW + self.random.randrange(-700, 500)
        self.start -= 4 * (self.start.dayOfMonth() > 27)
        self.years, self.sign = self.random.randrange(3, 12), self.random.choice([1, -1])
        self.end, self.lag = self.start + ql.Period(self.years, ql.Years), 0
        self.row = {"id": seed, "client": "A", "notional": NOTIONAL, "direction": "pay" if self.sign > 0 else "receive"}
        self.row |= {"start": self.start.ISO(), "maturity": self.end.ISO()}

    def of(self, kind, currency, calendar=None):
        name, self.calendar = CALENDARS[calendar or currency]
        self.row |= {"type": kind, "currency": currency, "calendar": name}

    def schedule(self, months):
        tenor = ql.Period(months, ql.Months)
        return ql.Schedule(self.start, self.end, tenor, self.calendar, MF, MF, ql.DateGeneration.Backward, False)

    def steps(self, column, low, high, first):
        """A value for each year."""
        by_year = [first, *(round(self.random.uniform(low, high), 5) for _ in range(1, self.years))]
        if self.random.random() < 0.5:
            return [first]
        dates = (self.start + ql.Period(year, ql.Years) for year in range(1, self.years))
        self.row[column] = "; ".join(f"{day.ISO()}: {value}" for day, value in zip(dates, by_year[1:]))
        return by_year

    def fixed(self, notionals):
        basis, rate = self.random.choice(list(BASES)), round(self.random.uniform(0.01, 0.05), 5)
        self.row |= {"fixed_rate": rate, "day_count": basis, "frequency": "1Y"}
        rates = self.steps("rate_steps", 0.01, 0.05, rate)
        return ql.FixedRateLeg(self.schedule(12), BASES[basis], notionals, rates, MF, paymentLag=self.lag)

    def floating(self, name, notionals, prefix="", months=12, **terms):
        index, spread = self.market.indices[name], round(self.random.uniform(-0.002, 0.01), 5)
        is_term = name[-1] == "M"
        months, gearing = int(name[-2]) if is_term else months, self.random.choice([1, 1, 1.5])
        self.row |= {f"{prefix}index": name, f"{prefix}spread": spread, f"{prefix}gearing": gearing}
        spreads = self.steps(f"{prefix}spread_steps", 0, 0.01, spread)
        if len(notionals) <= self.years:
            notionals = np.repeat(notionals, 12 // months).tolist()
        terms |= {"spreads": np.repeat(spreads, 12 // months).tolist(), "gearings": [gearing], "paymentLag": self.lag}
        kind = ql.IborLeg if is_term else ql.OvernightLeg
        leg = kind(notionals, self.schedule(months), index, ql.Actual360(), MF, **terms)
        if is_term:
            no_vol = ql.ConstantOptionletVolatility(NOW, ql.TARGET(), MF, 0.0, ql.Actual365Fixed(), ql.Normal)
            ql.setCouponPricer(leg, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(no_vol)))
        return leg

    def against(self, first, second, currencies):
        return self.sign * (self.market.value(second, currencies[1]) - self.market.value(first, currencies[0]))

    def swap(self):
        self.of("swap", "EUR")
        notionals, days = self.steps("notional_steps", 2e5, 2e6, NOTIONAL), self.random.choice([2, 2, 0, 5])
        in_arrears = self.random.random() < 0.2
        self.row |= {"fixing_days": days, "in_arrears": "yes" * in_arrears}
        name = self.random.choice(["EUR-EURIBOR-3M", "EUR-EURIBOR-6M"])
        floating = self.floating(name, notionals, fixingDays=[days], isInArrears=in_arrears)
        return self.against(self.fixed(notionals), floating, ["EUR"] * 2)

    def overnight_swap(self):
        name, choice = self.random.choice(["EUR-ESTER", "USD-SOFR"]), self.random.choice
        self.of("swap", name[:3])
        self.lag, months, is_averaged = choice([0, 1, 2, 5]), choice([3, 12]), self.random.random() < 0.3
        back, lockout, is_shifted = (
            (0, 0, False) if is_averaged else (choice([0, 2, 5]), choice([0, 2]), choice([0, 1]))
        )
        self.row |= {"payment_lag": self.lag, "float_frequency": f"{months}M", "averaged": "yes" * is_averaged}
        self.row |= {"observation_shift" if is_shifted else "lookback": back, "lockout": lockout}
        terms = {"averagingMethod": ql.RateAveraging.Simple if is_averaged else ql.RateAveraging.Compound}
        terms |= {"lockoutDays": lockout} | (
            {"lookbackDays": back, "applyObservationShift": bool(is_shifted)} if back else {}
        )
        notionals = self.steps("notional_steps", 2e5, 2e6, NOTIONAL)
        floating = self.floating(name, notionals, months=months, **terms)
        return self.against(self.fixed(notionals), floating, [name[:3]] * 2)

    def basis_swap(self):
        self.of("basis_swap", "EUR")
        other, notionals = (
            self.random.choice(["EUR-EURIBOR-6M", "EUR-ESTER"]),
            self.steps("notional_steps", 0, 1e6, 1e6),
        )
        self.row["other_frequency"] = "6M"
        legs = self.floating("EUR-EURIBOR-3M", notionals), self.floating(other, notionals, "other_", 6)
        return self.against(*legs, ["EUR"] * 2)

    def fra(self):
        self.of("fra", "EUR")
        name, rate = self.random.choice(["EUR-EURIBOR-3M", "EUR-EURIBOR-6M"]), self.random.uniform(0.01, 0.04)
        start = self.calendar.adjust(NOW + self.random.randrange(1, 900))
        end = self.market.indices[name].maturityDate(start)
        self.row |= {"index": name, "start": start.ISO(), "maturity": end.ISO(), "fixed_rate": rate}
        side = ql.Position.Long if self.sign > 0 else ql.Position.Short
        return ql.ForwardRateAgreement(
            self.market.indices[name], start, side, rate, NOTIONAL, self.market.curves["EUR"]
        ).NPV()

    def cross_currency_swap(self):
        self.of("cross_currency_swap", "EUR", "both")
        resets, dates = self.random.random() < 0.5, list(self.schedule(3))
        first = self.fixed([NOTIONAL]) if self.random.random() < 0.5 else self.floating("EUR-EURIBOR-3M", [NOTIONAL])
        first = [*first, ql.SimpleCashFlow(-NOTIONAL, dates[0]), ql.SimpleCashFlow(NOTIONAL, dates[-1])]
        self.row |= {
            "other_currency": "USD",
            "other_notional": 1.1e6,
            "other_frequency": "3M",
            "fx_reset": "yes" * resets,
        }
        dollars = [1.1e6, *(NOTIONAL * self.market.dollars_a_euro(day) if resets else 1.1e6 for day in dates[1:-1])]
        repaid = map(ql.SimpleCashFlow, -np.diff([0, *dollars, 0]), dates)
        return self.against(first, [*self.floating("USD-SOFR", dollars, "other_", 3), *repaid], ["EUR", "USD"])

    def fx_swap(self):
        self.of("fx_swap", "USD", "both")
        strikes, dates = [self.random.uniform(0.82, 0.92) for _ in "nf"], list(self.schedule(12 * self.years))
        self.row |= {"direction": "buy" if self.sign > 0 else "sell", "strike": strikes[0], "far_strike": strikes[1]}
        euros, dollars = (list(map(ql.SimpleCashFlow, np.multiply(a, [1e6, -1e6]), dates)) for a in (strikes, 1))
        return self.against(euros, dollars, ["EUR", "USD"])


PRODUCTS = [Draw.swap, Draw.overnight_swap, Draw.basis_swap, Draw.fra, Draw.cross_currency_swap, Draw.fx_swap]


def drawn(market, count):
    draws = [Draw(market, seed) for seed in range(count)]
    values = [PRODUCTS[seed % len(PRODUCTS)](draw) for seed, draw in enumerate(draws)]
    return [draw.row for draw in draws], np.array(values)


def test_300_random_trades_match_quantlib_at_zero_vol(market, tmp_path):
    rows, expected = drawn(market, 300)
    found = hs.price(**market.write(tmp_path, rows), due_flows="exclude")["value"].to_numpy()
    assert [(rows[i], (found - expected)[i]) for i in np.flatnonzero(np.abs(found - expected) > 1e-8 * NOTIONAL)] == []


def one_coupon(**terms):
    row = {"id": 1, "type": "leg", "client": "A", "currency": "USD", "notional": 1, "direction": "receive"}
    return [row | {"start": 10, "maturity": 11, "frequency": 1, "index": "USD-SOFR"} | terms]


@pytest.mark.parametrize("kind", ["averaged", "in_arrears", "payment_lag"])
def test_convexity_is_hull_whites(market, tmp_path, kind):
    """With B the bond's duration, V the variance of x at the start, and I that of the rate's integral over the year."""
    a, vol, terms = 0.08, 0.015, {kind: 30 if kind == "payment_lag" else "yes"}
    terms |= {"index": "USD-LIBOR-12M"} if kind != "averaged" else {}
    flat, curved = (
        hs.price(**market.write(tmp_path, one_coupon(**terms), vols=(0, v, 0)))["value"][0].as_py() for v in (0, vol)
    )
    duration, rates = (
        -np.expm1(-a) / a,
        np.interp([10, 11, 12], list(CURVES["USD"]), [y * r for y, r in CURVES["USD"].items()]),
    )
    variance, unit = vol**2 * -np.expm1(-2 * a * (10 + (kind == "in_arrears"))) / (2 * a), 0.9 * np.exp(-rates[1])
    if kind == "averaged":
        expected = -(duration**2 * variance + vol**2 / a**2 * (1 - duration - a * duration**2 / 2)) / 2
    elif kind == "in_arrears":
        expected = np.exp(rates[2] - rates[1]) * np.expm1(duration**2 * variance)
    else:
        delay, unit = np.exp(-a) * -np.expm1(-a * 30 / 365) / a, unit * np.exp(-(rates[2] - rates[1]) * 30 / 365)
        expected = np.exp(rates[1] - rates[0]) * np.expm1(-duration * delay * variance)
    assert curved - flat == pytest.approx(unit * expected, rel=1e-3)


def test_each_products_discounted_value_and_paid_flows_are_a_martingale(market, tmp_path):
    """A flow is worth as much at the last date before it is paid, so the view ahead takes the paid ones out."""
    rows = [row | {"netting_set": f"S{row['id']:02}"} for row in drawn(market, 36)[0]]
    files = market.write(tmp_path, rows, vols=(0.012, 0.015, 0.15))
    process, paid = process_of(**files, steps=17, due_flows="exclude"), 0.0
    today = hs.price(**files, due_flows="exclude")["value"].to_numpy()
    for scene in scenes(process, 8192, ahead=True):
        discount = scene.state.log_discount.exp().double()
        assert_mean(paid + discount * scene.mtm, today, errors=2.5, slack=1.0)
        paid = paid + discount * (scene.mtm - scene.ahead)
    assert not scene.ahead.any()


def test_a_missing_fixing_names_the_index_the_date_and_the_trade(market, tmp_path):
    dates = {"start": "2026-10-15", "maturity": "2027-10-15", "frequency": "3M"}
    rows = [one_coupon(**dates, id=name, index=name, currency=name[:3])[0] for name in ("USD-SOFR", "EUR-EURIBOR-3M")]
    files, fixings = market.write(tmp_path, rows), tmp_path / "fixings.csv"
    lines = fixings.read_text().splitlines()
    fixings.write_text("\n".join(line for line in lines if not line.startswith(("2026-11-03", "2026-10-13"))))
    with pytest.raises(hs.InputError) as error:
        hs.price(**files)
    for line, name, day in [(2, "USD-SOFR", "2026-11-03"), (3, "EUR-EURIBOR-3M", "2026-10-13")]:
        assert any(f"line {line} (trade {name})" in s and f"{name} on {day}" in s for s in str(error.value).split("\n"))
    assert TODAY.isoformat() not in str(error.value)


@pytest.mark.parametrize(("products", "options"), [("linear", ""), ("all", "cap floor swaption fx_option")])
def test_a_generated_book_has_every_product_and_its_flows_add_up(tmp_path, products, options):
    files = hs.generate(trades=600, clients=5, currencies=11, years=12, products=products, out=tmp_path / "bank")
    kinds = {"swap", "basis_swap", "fra", "cross_currency_swap", "fx_swap", "fx_forward", *options.split()}
    assert set(pq.read_table(files["book"])["type"].to_pylist()) == kinds
    values = hs.price(**files, flows=tmp_path / "flows.parquet")
    sums = pq.read_table(tmp_path / "flows.parquet").group_by("id", use_threads=False).aggregate([("value", "sum")])
    np.testing.assert_allclose(sums.sort_by("id")["value_sum"], values.sort_by("id")["value"], atol=1e-4)
    today = next(scenes(process_of(**files, steps=1, default_time="next_date"), 1)).mtm.sum()
    assert today == pytest.approx(values["value"].to_numpy().sum(), abs=2e-5 * np.abs(values["value"]).sum())
