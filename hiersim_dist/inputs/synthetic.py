"""A seeded synthetic bank: dated, mostly seasoned swaps, and a few clients that hold most of them."""

import numpy as np
import pyarrow as pa

from hiersim_dist.inputs.dates import add_months

TODAY = np.datetime64("2026-12-18")
MAJORS = {  # spot in EUR, and settlement calendar
    "EUR": (1.0, "TARGET"),
    "USD": (0.92, "US"),
    "GBP": (1.17, "UK"),
    "JPY": (0.0062, "JP"),
    "CHF": (1.05, "CH"),
    "CAD": (0.67, "CA"),
    "AUD": (0.61, "AU"),
    "SEK": (0.088, "SE"),
    "NOK": (0.086, "NO"),
    "NZD": (0.56, "NZ"),
}


class SyntheticBank:
    def __init__(self, *, clients: int, currencies: int, seed: int) -> None:
        self.seed, self._random = seed, np.random.default_rng([seed, 0])
        others = {f"X{number:02}": (1.0, "weekends") for number in range(len(MAJORS), currencies)}
        self.currencies = dict(list((MAJORS | others).items())[:currencies])
        self._clients = [f"C{number + 1:0{len(str(clients))}}" for number in range(clients)]
        self.levels = self._random.uniform(0.01, 0.045, currencies)
        self._slopes: list[float] = []

    def curve(self, currency: int, spread: float = 0.0) -> str:
        """Once `market` has drawn its slope."""
        level, slope = self.levels[currency] + spread, self._slopes[currency]
        rates = (f"{year}Y: {level - slope * np.exp(-year / 5):.5f}" for year in (1, 2, 5, 10, 20, 30, 50))
        return f"{{{', '.join(rates)}}}"

    def market(self) -> str:
        uniform, names = self._random.uniform, list(self.currencies)
        lines = [
            f"# Synthetic, seed {self.seed}.",
            f"valuation_date: {TODAY}",
            "reference_currency: EUR",
            "currencies:",
        ]
        for e, (name, (spot, _)) in enumerate(self.currencies.items()):
            self._slopes.append(uniform(-0.004, 0.012))
            lines += [f"  {name}:", f"    curve: {self.curve(e)}"]
            lines.append(f"    rate: {{reversion: {uniform(0.03, 0.08):.4f}, vol: {uniform(0.006, 0.011):.5f}}}")
            if name != "EUR":
                lines.append(f"    fx: {{spot: {spot}, vol: {uniform(0.07, 0.13):.4f}}}")
        lines += ["bank:", "  spread: {initial: 0.008, reversion: 0.4, mean: 0.01, vol: 0.04}", "clients:"]
        for name in self._clients:
            mean = min(self._random.lognormal(np.log(0.012), 0.7), 0.15)
            cir = f"initial: {mean * uniform(0.6, 1.4):.5f}, reversion: {uniform(0.2, 0.6):.3f}, mean: {mean:.5f}"
            vol = uniform(0.2, 0.38) * np.sqrt(mean)
            lines.append(f"  {name}: {{intensity: {{{cir}, vol: {vol:.4f}}}, recovery: 0.4}}")
        pairs = [(f"rate.{a}", f"rate.{b}", 0.35) for i, a in enumerate(names) for b in names[:i]]
        pairs += [(f"fx.{a}", f"fx.{b}", 0.3) for i, a in enumerate(names[1:], 1) for b in names[1:i]]
        pairs += [(f"fx.{name}", f"intensity.{client}", 0.25) for name, client in zip(names[1:], self._clients)]
        lines += ["correlations:", *(f"  - [{a}, {b}, {value}]" for a, b, value in pairs)]
        return "\n".join(lines) + "\n"

    def book(self, *, trades: int, years: int) -> pa.Table:
        random, count = np.random.default_rng([self.seed, 1]), len(self.currencies)

        def by_rank(options: int, power: float) -> np.ndarray:
            weights = np.arange(1.0, options + 1) ** -power
            return random.choice(options, trades, p=weights / weights.sum())

        def among(options: list[str], index: np.ndarray | None = None) -> pa.Array:
            return pa.array(options).take(random.integers(len(options), size=trades) if index is None else index)

        client = by_rank(len(self._clients), 1.1)
        client[: len(self._clients)] = np.arange(len(self._clients))[:trades]
        home = random.integers(count, size=len(self._clients))
        currency = np.where(random.random(trades) < 0.5, home[client], by_rank(count, 1.0))
        days_left = 20 + (years * 365 - 25) * random.beta(1.0, 3.0, trades)  # short of the horizon, once adjusted
        days_left[0] = years * 365 - 5
        maturity = TODAY.astype(np.int64) + days_left.astype(np.int64)
        months = 12 * np.ceil(days_left / 365.25 + random.exponential(3.0, trades).clip(0, 20)).astype(np.int64)
        forward = random.random(trades) < 0.05
        start = add_months(maturity, -np.where(forward, 1 + (days_left / 40).astype(np.int64), months))
        start -= np.where(random.random(trades) < 0.1, random.integers(1, 60, trades), 0)  # a stub
        spots, calendars = zip(*self.currencies.values())
        leaning = random.uniform(0.35, 0.65, len(self._clients))[client]
        return pa.table(
            {
                "id": pa.array(np.arange(1, trades + 1)).cast(pa.string()),
                "type": among(["swap"]),
                "client": among(self._clients, client),
                "currency": among(list(self.currencies), currency),
                "notional": np.ceil(random.lognormal(np.log(50), 1.0, trades) / np.array(spots)[currency]) * 1e5,
                "direction": among(["pay", "receive"], (random.random(trades) < leaning).astype(int)),
                "start": start.astype("datetime64[D]"),
                "maturity": maturity.astype("datetime64[D]"),
                "frequency": among(["1Y", "6M"]),
                "float_frequency": among(["6M", "3M"]),
                "day_count": among(["30/360", "ACT/365F", "ACT/360"]),
                "float_day_count": among(["ACT/360"]),
                "calendar": among(list(calendars), currency),
                "fixed_rate": np.round(self.levels[currency] + random.normal(0, 0.007, trades), 5),
                "last_fixing": np.round(self.levels[currency] + random.normal(0, 0.002, trades), 5),
            }
        )
