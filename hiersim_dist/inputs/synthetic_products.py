"""Turns most of a synthetic bank's swaps into the other products, and gives their indices and fixings."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiersim_dist.arrays import Mask
from hiersim_dist.inputs.dates import add_months
from hiersim_dist.inputs.indices import Index
from hiersim_dist.inputs.synthetic import MAJORS, TODAY, SyntheticBank

_SHARES = {"swap": 33, "stepping": 8, "overnight": 25, "basis": 10, "fra": 8, "cross": 8, "fx_swap": 4, "forward": 4}
_OPTIONS = {"cap": 4, "floor": 2, "floored": 2, "european": 5, "bermudan": 2, "fx_option": 2}
_SPREADS = {"overnight": 0.0, "3M": 0.001, "6M": 0.002}  # of each index over its currency's curve
_DAYS_OF_FIXINGS = 420


def _index(currency: str, tenor: str) -> str:
    months = np.nan if tenor == "overnight" else int(tenor[0])
    return Index(currency, "", np.nan, tenor == "overnight").completed(currency, months / 12).name


class _Cells:
    """A table's columns, which are set for some rows at a time."""

    def __init__(self, table: pa.Table) -> None:
        self.columns, self._rows = {name: table[name].combine_chunks() for name in table.column_names}, len(table)

    def set(self, rows: Mask, **cells: Any) -> None:
        for name, new in cells.items():
            given = new if isinstance(new, pa.Array) else pa.array(new) if np.ndim(new) else pa.scalar(new)
            old = self.columns.get(name, pa.nulls(self._rows, given.type))
            self.columns[name] = pc.if_else(rows, given.cast(old.type), old)


class MixedBank:
    """Currencies beyond the ten real ones have no indices, and keep their plain swaps."""

    def __init__(self, bank: SyntheticBank, *, has_options: bool) -> None:
        self._shares = _SHARES | dict.fromkeys(_OPTIONS, 0) | (_OPTIONS if has_options else {})
        self._bank, self._majors = bank, [name for name in bank.currencies if name in MAJORS]

    def market(self) -> str:
        text, lines = self._bank.market(), ["fixings: fixings.csv", "indices:"]
        for e, name in enumerate(self._majors):
            for tenor, spread in _SPREADS.items():
                lines.append(f"  {_index(name, tenor)}: {{curve: {self._bank.curve(e, spread)}}}")
        return text + "\n".join(lines) + "\n"

    def fixings(self) -> pa.Table:
        """Of every weekday, which covers every calendar."""
        random, days = np.random.default_rng([self._bank.seed, 3]), TODAY - np.arange(_DAYS_OF_FIXINGS, 0, -1)
        days, found = days[np.is_busday(days)], dict[str, np.ndarray]()
        for name, level in zip(self._majors, self._bank.levels):
            rate, fx = np.cumsum(random.normal(0, [[2e-4], [4e-3]], (2, len(days))), 1)[:, ::-1]
            found |= {_index(name, tenor): level + spread + rate for tenor, spread in _SPREADS.items()}
            if name != "EUR":
                found[f"FX-ECB-EUR-{name}"] = np.exp(fx) / MAJORS[name][0]
        columns = np.tile(days, len(found)), np.repeat(list(found), len(days)), np.concatenate([*found.values()])
        return pa.table({"date": columns[0], "index": columns[1], "rate": columns[2].round(6)})

    def book(self, *, trades: int, years: int) -> pa.Table:
        swaps, random = self._bank.book(trades=trades, years=years), np.random.default_rng([self._bank.seed, 2])
        cells, names = _Cells(swaps), list(self._bank.currencies)
        currency = pc.index_in(swaps["currency"], pa.array(names)).to_numpy()
        is_major, drawn = (
            currency < len(self._majors),
            random.choice(len(self._shares), trades, p=_chances(self._shares)),
        )
        kind = {name: (drawn == k) & is_major for k, name in enumerate(self._shares)}
        kind |= {name: kind[name] & (currency > 0) for name in ("cross", "fx_swap", "forward", "fx_option")}

        def index(tenor: str) -> pa.Array:
            return pa.array([_index(name, tenor) for name in names]).take(currency)

        def some(share: float) -> Mask:
            return random.random(trades) < share

        term = pc.if_else(pc.equal(cells.columns["float_frequency"], "3M"), index("3M"), index("6M"))
        cells.set(is_major, index=term, last_fixing=None, float_frequency=None, float_day_count=None)
        notional, spot = swaps["notional"].to_numpy(), np.array([self._bank.currencies[n][0] for n in names])[currency]
        maturity = swaps["maturity"].to_numpy().astype(np.int64)
        cells.set(kind["stepping"], notional_steps=_steps(notional, maturity, kind["stepping"]))
        cells.set(own := kind["overnight"], index=index("overnight"), frequency="1Y")
        cells.set(own & some(0.6), payment_lag=2)
        cells.set(own & some(0.1), lookback=5)
        cells.set(own & some(0.1), averaged="yes", lockout=2)
        cells.set(own := kind["basis"], type="basis_swap", index=index("3M"), other_index=index("6M"), spread=0.001)
        cells.set(own | kind["cross"], fixed_rate=None, frequency=None, day_count=None)
        cells.set(own := kind["cross"], type="cross_currency_swap", index=index("3M"), other_currency="EUR")
        cells.set(own, other_index=_index("EUR", "3M"), other_notional=np.round(notional * spot, -3))
        cells.set(own & some(0.5), fx_reset="yes")

        today, dated = TODAY.astype(np.int64), lambda days: days.astype("datetime64[D]")
        end = today + 190 + (maturity - today) % min(700, 365 * years - 200)
        cells.set(own := kind["fra"], type="fra", index=index("6M"), frequency=None, day_count=None)
        cells.set(own, start=dated(add_months(end, np.full(trades, -6))), maturity=dated(end))
        is_fx, side = kind["fx_swap"] | kind["forward"] | kind["fx_option"], pc.if_else(some(0.5), "buy", "sell")
        cells.set(is_fx, **dict.fromkeys(("index", "start", "frequency", "day_count", "fixed_rate")))
        strike = spot * np.exp((self._bank.levels[0] - self._bank.levels[currency]) * (end - today) / 365)
        strike = np.round(strike * random.lognormal(0, 0.02, trades), 7)
        cells.set(is_fx, type="fx_forward", direction=side, maturity=dated(end), strike=strike)
        cells.set(kind["fx_swap"], type="fx_swap", start=dated(end - 180), strike=spot, far_strike=strike)
        if self._shares["cap"]:
            cells.set(kind["fx_option"], type="fx_option", option=pc.if_else(some(0.5), "call", "put"))
            cells.set(kind["floored"], floor=0.0)
            for name in ("cap", "floor"):
                cells.set(kind[name], type=name, direction=side, frequency=None, day_count=None)
            years_left = (maturity - today - 10) // 366
            own = (kind["european"] | kind["bermudan"]) & (years_left > 0)
            start = add_months(maturity, -12 * (1 + (random.random(trades) * years_left).astype(np.int64)))
            cells.set(own, type="swaption", direction=side, start=dated(start), notice_days=2)
            cells.set(own, option=pc.if_else(some(0.5), "payer", "receiver"), settlement="physical")
            cells.set(own & kind["european"] & some(0.6), settlement="cash")
            cells.set(own & kind["bermudan"], exercise="bermudan")
        return pa.table(cells.columns)


def _chances(shares: dict[str, int]) -> np.ndarray:
    return np.array(list(shares.values())) / sum(shares.values())


def _steps(notional: np.ndarray, maturity: np.ndarray, rows: Mask) -> pa.Array:
    """A quarter is repaid in each of the last three years."""
    steps = []
    for left in (3, 2, 1):
        dates = pa.array(add_months(maturity, np.full(len(rows), -12 * left)).astype("datetime64[D]"), mask=~rows)
        amounts = pa.array((notional * left / 4).astype(np.int64), mask=~rows)
        steps.append(pc.binary_join_element_wise(dates.cast(pa.string()), amounts.cast(pa.string()), ": "))
    return pc.binary_join_element_wise(*steps, "; ")
