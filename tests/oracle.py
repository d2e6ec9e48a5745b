"""A plain trade-by-trade, coupon-by-coupon pricer of swaps, in float64."""

import numpy as np

from hiersim_dist.products.schedule import periods
from hiersim_dist.simulation.streams import Purpose


def _bond(currency, time, maturity, x):
    level, duration = currency.bond(time, maturity)
    return np.exp(level - duration * x)


def _growth(currency, start, end, times, history, residuals):
    """1 / P(start, end), by Gaussian conditioning on the rate at every date so far, and on its step's residual."""
    known = times[1 : len(history)]
    weights = np.linalg.solve(currency.covariance(known[:, None], known), currency.covariance(known, start))
    mean = currency.mean(start) + weights @ (history[1:] - currency.mean(known)[:, None])
    variance = currency.covariance(start, start) - weights @ currency.covariance(known, start)
    level, duration = currency.bond(start, end)
    step = int(np.searchsorted(times, start - 1e-7))
    if variance > 1e-14 and residuals[step] is not None:
        length = times[step] - times[step - 1]
        mean = mean + np.sqrt(variance / currency.covariance(length, length)) * residuals[step]
    return np.exp(duration * mean - level)


def swap_value(book, market, trade, *, times, history, residuals, include_due):
    """[path] in the trade's currency, at the last date of history[date, path], its currency's x."""
    (swaps,) = book.products
    swap = swaps.take(np.array([trade]))
    currency, now, x = market.currencies[swap.first.currency[0]], times[len(history) - 1], history[-1]
    fixed, floating = (periods(legs, market.today) for legs in (swap.first.schedule, swap.second.schedule))
    last_fixing, spread = swap.second.floating.last_fixing[0], swap.second.rate.first[0]
    is_paying_today = include_due and (np.abs(floating.end) < 1e-7).any()

    def legs(time, x, path_history):
        edge = time + (-1e-7 if include_due else 1e-7)
        annuity = sum(a * _bond(currency, time, max(e, time), x) for e, a in zip(fixed.end, fixed.accrual) if e > edge)
        value = 0.0
        for start, end, accrual in zip(floating.start, floating.end, floating.accrual):
            if end > edge:
                paid = _bond(currency, time, max(end, time), x)
                if start < -1e-7 or (start < 1e-7 and not is_paying_today and np.isfinite(last_fixing)):
                    growth = 1 + last_fixing * accrual
                elif start < time - 1e-7:
                    growth = _growth(currency, start, end, times, path_history, residuals)
                else:
                    growth = _bond(currency, time, start, x) / paid
                value = value + (growth - 1 + spread * accrual) * paid
        return value, annuity

    rate = swap.first.rate.first[0]
    if np.isnan(rate):
        rate = np.divide(*legs(0.0, 0.0, None))
    floating_value, annuity = legs(now, x, history)
    return swap.second.sign[0] * swap.second.notional.first[0] * (floating_value - rate * annuity)


def cube_error(process, book, *, paths, steps, sets=None):
    """The cube's largest error as a share of the netting set's gross notional."""
    import torch

    case, history, residuals, worst = process.job.case, [], [], 0.0
    for scene in process.engine.walk(process.engine.source(torch.arange(paths), Purpose.TRAINING, 0)):
        history.append(scene.state.rates.double().numpy())
        residuals.append(scene.shocks and scene.shocks.residual.double().numpy())
        if scene.state.step not in steps:
            continue
        fx = np.exp(scene.state.gaussian[len(history[0]) :].double().numpy())
        fx[0] = 1
        for s in range(len(case.netting_sets)) if sets is None else sets:
            expected, gross = np.zeros(paths), 0.0
            for trade in np.flatnonzero(book.netting_set == s):
                e, include_due = book.products[0].first.currency[trade], process.job.settings.due_flows == "include"
                own = np.array(history)[:, e]
                expected += fx[e] * swap_value(
                    book,
                    case.market,
                    trade,
                    times=case.grid.times,
                    history=own,
                    residuals=[r if r is None else r[e] for r in residuals],
                    include_due=include_due,
                )
                gross += book.products[0].first.notional.first[trade] * case.market.currencies[e].spot
            worst = max(worst, np.abs(scene.mtm[s].numpy() - expected).max() / gross)
    return worst
