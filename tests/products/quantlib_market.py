"""One market with indices and fixings, for hiersim and for QuantLib."""

import csv
import io

import numpy as np
import QuantLib as ql

from tests.pricing.test_pricing import TODAY, ZEROS, as_ql, ql_curve
from tests.support import write_case

SPOT, NOW = 0.9, as_ql(TODAY)
CURVES = {"EUR": ZEROS, "USD": {1: 0.045, 3: 0.041, 40: 0.04}}
SPREADS = {"EUR-ESTER": -0.001, "EUR-EURIBOR-3M": 0.002, "EUR-EURIBOR-6M": 0.003, "USD-SOFR": 0.0005}
KINDS = dict(zip(SPREADS, (ql.Estr, ql.Euribor3M, ql.Euribor6M, ql.Sofr)))
FX_CALENDAR = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.Settlement))


def as_csv(rows):
    writer = csv.DictWriter(text := io.StringIO(), list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def zeros(index):
    return {year: round(rate + SPREADS[index] * (1 + 1 / year), 8) for year, rate in CURVES[index[:3]].items()}


class BothMarkets:
    def __init__(self):
        self.curves = {name: ql_curve(rates) for name, rates in CURVES.items()}
        self.indices = {name: kind(ql_curve(zeros(name))) for name, kind in KINDS.items()}
        random, days = np.random.default_rng(0), [NOW - back for back in range(1, 800)]
        self.fixings = {"FX-ECB-EUR-USD": {d: round(random.uniform(1, 1.2), 5) for d in days}}
        for name, index in self.indices.items():
            own = {day: round(random.uniform(0.02, 0.03), 5) for day in days if index.isValidFixingDate(day)}
            index.addFixings(list(own), list(own.values()), True)
            self.fixings[name] = own

    def write(self, folder, rows, *, vols=(0, 0, 0), more=""):
        """`vols` are those of EUR, USD and the FX rate."""
        market = f"""\
valuation_date: {TODAY}
reference_currency: EUR
currencies:
  EUR: {{curve: {CURVES["EUR"]}, rate: {{reversion: 0.03, vol: {vols[0]}}}}}
  USD: {{curve: {CURVES["USD"]}, rate: {{reversion: 0.08, vol: {vols[1]}}}, fx: {{spot: {SPOT}, vol: {vols[2]}}}}}
indices: { ({name: {"curve": zeros(name)} for name in SPREADS}) }
fixings: fixings.csv
correlations: [[rate.EUR, rate.USD, 0.5], [rate.USD, fx.USD, 0.5], [rate.EUR, fx.USD, -0.3]]
clients: {{A: {{hazard: 0.03, recovery: 0.4}}}}
"""
        files = write_case(folder, market + more, rows if isinstance(rows, str) else as_csv(rows))
        lines = [f"{day.ISO()},{name},{rate}" for name, own in self.fixings.items() for day, rate in own.items()]
        (folder / "fixings.csv").write_text("\n".join(["date,index,rate", *lines]))
        return files

    def value(self, flows, currency):
        """In EUR."""
        return ql.CashFlows.npv(flows, self.curves[currency], False, NOW, NOW) * (SPOT if currency == "USD" else 1)

    def dollars_a_euro(self, delivery):
        fixing = FX_CALENDAR.advance(delivery, -2, ql.Days)
        if fixing < NOW:
            return self.fixings["FX-ECB-EUR-USD"][fixing]
        delivery = FX_CALENDAR.advance(fixing, 2, ql.Days)
        return self.curves["EUR"].discount(delivery) / self.curves["USD"].discount(delivery) / SPOT
