"""Plans the tables: a row for each netting set and currency, and one for each swaption that is being decided."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.pricing.rate_options.induction import Stages
from hiersim_dist.pricing.rate_options.ladder import Ladder, share_left
from hiersim_dist.pricing.rate_options.parts import NEARLY, Owners, Tables
from hiersim_dist.pricing.rate_options.rollback import LEAST_VARIANCE, Payoffs
from hiersim_dist.pricing.step_flows import OPEN
from hiersim_dist.pricing.valuer import Outlook
from hiersim_dist.products.terms import is_outstanding

_RATES, _RATES_IN_STEP, _TIMES = 257, 129, 5


@dataclass(frozen=True)
class _Rows(Columns):
    netting_set: Ints
    sources: Ints
    terms: Floats
    values: Floats  # [row, view, time, rate]


@dataclass(frozen=True)
class _Span:
    """The times that rows cover, from `since` to `end`: a date, or a step from `start`."""

    outlook: Outlook
    start: float
    since: float

    @property
    def is_step(self) -> bool:
        return self.since < self.outlook.now

    def grid(self, currency: Currency, opens: Floats, closes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For rows that count between these times: (times[row, time], x[row, time, rate], what turns a value there
        into the table's, [row, 6] their terms). In a step a table is in the rate and the money of its end."""
        end, a = self.outlook.now, currency.reversion
        times = np.linspace(np.maximum(opens, self.since), np.minimum(closes, end), _TIMES if self.is_step else 1).T
        last, unit = times[:, -1], np.linspace(-1, 1, _RATES_IN_STEP if self.is_step else _RATES)
        decay, shift = np.exp(-a * (end - times)), currency.integral_covariance(times, end)
        middle = decay[:, -1] * currency.mean(last) - shift[:, -1]
        half = self.outlook.reach * decay[:, -1] * np.sqrt(currency.variance(0.0, last) + LEAST_VARIANCE)
        rates = ((middle[:, None] + half[:, None] * unit)[:, None] + shift[..., None]) / decay[..., None]
        rates = np.where(decay[..., None] < 1e-2, rates.clip(-2, 2), rates)  # no path is near what this cuts
        level, duration = currency.bond(times, end)
        clock = [0 * last, 0 * last, 0 * last - OPEN, 0 * last + OPEN]
        if self.is_step:
            first, length = times[:, 0], end - self.start
            clock[:2] = (first - self.start) / length, (_TIMES - 1) * length / np.maximum(last - first, SAME_TIME)
            clock[2] = np.where(opens > self.since, (opens - self.start) / length, -OPEN)
            clock[3] = (closes - self.start) / length
        terms = np.stack([middle - half, (len(unit) - 1) / (2 * half), *clock], 1)
        return times, rates, np.exp(duration[..., None] * rates - level[..., None]), terms


@dataclass(frozen=True)
class TablePlanner:
    market: Market
    sets: int
    ladders: dict[int, Callable[[], Ladder]]  # by currency, each made when it is first needed
    stages: Stages
    payoffs: Payoffs
    content: Callable[[], bytes]  # of the options

    def plan(self, outlook: Outlook, views: list[float], *, start: float, since: float) -> Tables | None:
        span = _Span(outlook, start, since)

        def of(e: int) -> list[_Rows]:
            return [rows for rows in (self._netted(e, span, views), self._single(e, span, views)) if rows]

        found = [
            rows
            for e in self.ladders
            for rows in outlook.kept([e], self.content, [start, since, *views], partial(of, e))
        ]
        if not found:
            return None
        rows = _Rows.joined(found)
        owners = Owners.of(rows.netting_set, rows.sources[:, 0], self.sets, len(self.market.currencies))
        sources, terms = (np.tile(table, (len(views), 1, 1)) for table in (rows.sources, rows.terms))
        values = np.ascontiguousarray(rows.values.swapaxes(0, 1), np.float32)
        return Tables(owners, sources, terms, values, bool((rows.sources[:, 1] >= 0).any()))

    def _netted(self, e: int, span: _Span, views: list[float]) -> _Rows | None:
        ladder, end = self.ladders[e](), span.outlook.now
        if not len(sets := ladder.open_sets(end)):
            return None
        times, rates, scale, terms = span.grid(self.market.currencies[e], np.array([-OPEN]), np.array([OPEN]))
        values = [ladder.values(now, own, after=end, views=views) for now, own in zip(times[0].tolist(), rates[0])]
        sources, terms = (np.tile(each, (len(sets), 1)) for each in ([e, -1], np.append(terms, 0.0)))
        return _Rows(sets, sources, terms, np.transpose(values, (2, 1, 0, 3)) * scale[0])

    def _single(self, e: int, span: _Span, views: list[float]) -> _Rows | None:
        """Each stage is its option's value from the stage before it, on the paths that have not exercised."""
        stages, now, currency = self.stages, span.outlook.now, self.market.currencies[e]
        is_due = span.outlook.include_due and not span.is_step
        is_open = np.where(
            stages.is_physical, *(is_outstanding(stages.time, span.since, due) for due in (False, is_due))
        )
        opens = np.where(stages.before > 0, np.roll(stages.time, 1), -OPEN)
        is_reached = (opens < now - SAME_TIME) if span.is_step else (stages.before == 0) | ~np.roll(is_open, 1)
        is_chosen = is_open & is_reached & ((stages.before > 0) | (stages.time <= now + SAME_TIME))
        if not len(rows := np.flatnonzero(is_chosen & (stages.currency == e))):
            return None
        own, payoffs = stages.take(rows), self.payoffs.take(rows)
        times, rates, scale, terms = span.grid(currency, opens[rows], own.time)
        values = np.stack([payoffs.value(currency, times[:, k], rates[:, k]) for k in range(times.shape[1])], 1)
        shares = own.sign[:, None] * np.transpose(
            [share_left(own, now, view if number else 0.0) for number, view in enumerate(views)]
        )
        sources = np.stack([own.currency, np.where(own.before > 0, own.state, -1)], 1)
        terms = np.column_stack([terms, own.time - NEARLY])
        return _Rows(own.netting_set, sources, terms, (values * scale)[:, None] * shares[..., None, None])
