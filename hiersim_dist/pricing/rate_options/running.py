"""Plans the caplets that are being set, or are set and not yet paid. They depend on the path, so each has a row."""

from dataclasses import replace

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.exponentials import Phase, exponentials
from hiersim_dist.pricing.plan_rows import Rows, joined
from hiersim_dist.pricing.rate_options.caplets import CapletBook
from hiersim_dist.pricing.rate_options.parts import Owners, Running
from hiersim_dist.pricing.step_flows import OPEN
from hiersim_dist.pricing.valuer import Outlook
from hiersim_dist.pricing.variables import VARIANCE, Channel
from hiersim_dist.products.terms import is_outstanding

_POINTS = np.linspace(0, 1, 4)  # of a row's window, through which its variance is a cubic


def plan_running(
    caplets: CapletBook, market: Market, sets: int, outlook: Outlook, views: list[float], *, start: float, since: float
) -> Running | None:
    now, is_step = outlook.now, since < outlook.now
    is_unpaid = is_outstanding(caplets.growth.payment, since, outlook.include_due and not is_step)
    caplets = caplets.take(is_unpaid & (caplets.growth.onset <= now + SAME_TIME))
    if not len(caplets.amount):
        return None
    growth, count = caplets.growth, len(caplets.amount)
    edges = np.stack([np.full(count, -OPEN), growth.onset, growth.fixing, growth.payment], 1)
    if is_step:  # a row for each phase that it passes through
        is_passed = (edges[:, 1:] > np.maximum(edges[:, :-1], since) + SAME_TIME) & (edges[:, :-1] < now - SAME_TIME)
        row, phase = np.nonzero(is_passed)
    else:
        row, phase = np.arange(count), (edges[:, 1:3] < now - SAME_TIME).sum(1)
    order = np.lexsort((growth.fixing[row], growth.payment[row], phase, caplets.currency[row]))  # alike rows share work
    caplets, windows = caplets.take(row[order]), edges[row[order, None], phase[order, None] + np.arange(2)]
    channels = [Channel(market, e, e, outlook) for e in range(len(market.currencies))]
    parts, terms = [], []
    for e in np.unique(caplets.currency).tolist():
        own = caplets.currency == e
        rows, cash = _moneyness(channels[e], caplets.take(own), phase[order][own] + Phase.UNSET, is_step)
        parts.append(rows)
        terms.append(np.hstack([cash, _timing(channels[e], caplets.growth.take(own), windows[own], start, since)]))
    counts = np.array([is_outstanding(caplets.growth.payment, view, outlook.include_due) for view in views], float)
    counts[0] = 1.0
    owners = Owners.of(caplets.netting_set, caplets.currency, sets, len(channels))
    return Running(owners, replace(joined(parts, channels), weights=None), np.vstack(terms), counts[..., None])


def _moneyness(channel: Channel, caplets: CapletBook, phase: Ints, is_step: bool) -> tuple[Rows, Floats]:
    """Also [row, 4]: the strike's value at a rate of 0, its exponents on the rate and its variance; the side."""
    growth, count, e = caplets.growth, len(phase), channel.leg
    flows = Growths.joined([growth, Growths.known(growth.payment)])
    phases = np.append(phase, np.full(count, Phase.UNSET))
    found = exponentials(channel, flows, phases, flows.log_value(channel.market, e, e), inside=is_step)
    exponents = np.column_stack([found.exponents, is_step * found.exponents[:, 0] ** 2 / 2])
    (asset, cash), (level, cash_level) = exponents.reshape(2, count, -1), found.level.reshape(2, count)
    level = level - cash_level - np.log(caplets.strike)
    rows = Rows(e, [*found.variables, VARIANCE], asset - cash, level, np.zeros((0, 0, count)))
    return rows, np.stack([caplets.amount * caplets.strike * np.exp(cash_level), *cash.T[[0, -1]], caplets.side], 1)


def _timing(channel: Channel, growth: Growths, windows: Floats, start: float, since: float) -> Floats:
    """[row, 8]: the fractions of the step within which it counts, its cubic's start and pace, and that cubic."""
    now, windows = (
        channel.outlook.now,
        windows if since < channel.outlook.now else np.array([[-OPEN, OPEN]] * len(windows)),
    )
    first, last, length = np.maximum(windows[:, 0], since), np.minimum(windows[:, 1], now), (now - start) or 1.0
    variances = [growth.power**2 * growth.log_moments(channel.currency, first + k * (last - first))[1] for k in _POINTS]
    cubic = np.linalg.solve(np.vander(_POINTS, increasing=True), np.array(variances)).T
    opens = np.where(windows[:, 0] > since + SAME_TIME, (windows[:, 0] - start) / length, -OPEN)
    pace = np.where(last > first, length / np.maximum(last - first, SAME_TIME), 0.0)
    return np.column_stack([opens, (windows[:, 1] - start) / length, (first - start) / length, pace, cubic])
