"""From the settings to the pricing dates, and what those dates miss of a book."""

import math

import numpy as np

from hiersim_dist import limits, notices
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME, Market
from hiersim_dist.pricing.netting import NettedBook
from hiersim_dist.settings import DATES_CONFLICT, ExposureSettings

_SHORTEST_STEP = 1e-4  # years, about an hour
_MISSED_LIFE, _MISSED_SPIKE = 0.05, 0.25  # the shares that are material


def pricing_grid(settings: ExposureSettings, market: Market, book: NettedBook) -> TimeGrid:
    if isinstance(settings.pricing_dates, list):
        grid = TimeGrid(np.array([0.0, *_years(settings.pricing_dates, settings, market)]))
    elif settings.horizon is None and book.last_maturity <= 0:
        raise InputError("every trade has matured, so there is no default horizon; set horizon")
    elif settings.pricing_dates is None:
        return TimeGrid.even(settings.steps, settings.horizon or float(math.ceil(book.last_maturity - 1e-6) or 1))
    else:
        grid = TimeGrid.dense_near_today(float(math.ceil(book.last_maturity - 1e-6) or 1))
    usual_steps = ExposureSettings.model_fields["steps"].default
    if settings.steps not in (usual_steps, grid.steps) or settings.horizon not in (None, grid.horizon):
        raise InputError(DATES_CONFLICT)
    return grid


def _years(dates: list[float | str], settings: ExposureSettings, market: Market) -> list[float]:
    if not 1 <= len(dates) <= limits.STEPS:
        raise InputError(f"pricing_dates: give between 1 and {limits.STEPS:,} dates")
    order, years = values.date_order(list(map(str, dates)), settings.date_order), [0.0]
    for typed in dates:
        try:
            if isinstance(typed, float):
                time = typed
            elif (day := values.date(typed, order)) is None:
                time = values.years(typed)
            elif market.valuation_date is None:
                raise ValueError("a date needs valuation_date in the market file")
            else:
                time = (day - market.valuation_date).days / DAYS_A_YEAR
        except ValueError as error:
            raise InputError(f"pricing_dates: {typed}: {error}") from None
        if not years[-1] + _SHORTEST_STEP <= time <= limits.YEARS:
            rule = f"each must come after today and after the one before it, within {limits.YEARS} years"
            raise InputError(f"pricing_dates: {typed} is {time:.6g} years from today; {rule}")
        years.append(time)
    return years[1:]


def warn_of_missed_exposure(grid: TimeGrid, market: Market, book: NettedBook) -> None:
    """For defaults that are valued at the next date. Each flow counts by its size."""
    time, netting_set, size = map(np.concatenate, zip(*(valuer.payments(market) for valuer in book.valuers)))
    owner = np.array([item.client for item in book.netting_sets])[netting_set]
    period = np.array([item.collateral.margin_period if item.collateral else 0.0 for item in book.netting_sets])
    due = SAME_TIME if book.include_due else -SAME_TIME

    def last_date(times: np.ndarray) -> np.ndarray:
        return np.asarray(grid.times[np.maximum(np.searchsorted(grid.times, times + due) - 1, 0)])

    def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        parts, wholes = (np.bincount(owner, size * each, len(market.clients)) for each in (part, whole))
        return np.asarray(np.abs(parts) / np.maximum(wholes, 1e-300))

    life, spike = np.clip(time, 0, grid.horizon), period[netting_set] * ((time > 0) & (time < grid.horizon))
    unseen = share(life - last_date(life), life)
    aliased = share(last_date(life + spike) - last_date(life) - spike, spike)
    causes = [
        (unseen, _MISSED_LIFE, "miss {:.0%} of the life of {}'s flows"),
        (aliased, _MISSED_SPIKE, "misweigh by {:.0%} the margin periods that follow {}'s flows"),
    ]
    for shares, limit, cause in causes:
        if count := int((shares > limit).sum()):
            worst = cause.format(shares.max(), market.clients[shares.argmax()].name)
            others = f" ({count - 1:,} more clients are like it)" * (count > 1)
            advice = "set default_time=within_step, or more dates"
            notices.warn(f"default_time=next_date: the pricing dates {worst}{others}; {advice}")
