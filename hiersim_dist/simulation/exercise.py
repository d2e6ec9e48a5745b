"""Decides each exercise on each path at its true time, from the rate then: the one that a coupon set then reads."""

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.model.exercise import NEVER, Decisions
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market


class Exercises:
    def __init__(self, decisions: Decisions, market: Market, grid: TimeGrid, device: torch.device) -> None:
        self.options, self.by_step = len(decisions.names), {}
        step = np.searchsorted(grid.times, decisions.time - SAME_TIME).clip(1) - 1
        for number in np.unique(step[step < grid.steps]).tolist():
            own, (start, end) = decisions.take(step == number), grid.times[number : number + 2]
            terms = np.zeros((4, len(own.time)))  # x then: a constant, and weights on both ends and on the residual
            for e in np.unique(own.currency).tolist():
                currency, rows = market.currencies[e], own.currency == e
                terms[:, rows] = currency.bridge(start, own.time[rows].clip(start, end), end)
                terms[3, rows] = np.sqrt(terms[3, rows] / currency.variance(start, end))
            floats = launch.table(np.vstack([terms, own.rule.T, own.time])[..., None], np.float32, device)
            self.by_step[number] = (
                floats,
                *(launch.table(each, np.int64, device) for each in (own.option, own.currency)),
            )

    def decides(self, step: int) -> bool:
        return step in self.by_step

    def after(self, step: int, exercised: Tensor, rates: tuple[Tensor, Tensor, Tensor]) -> Tensor:
        """[option, path], from x at the step's start and its end, and its residual."""
        (constant, *weights, low, high, is_outside, time), option, currency = self.by_step[step]
        rate = constant + sum(weight * own.index_select(0, currency) for weight, own in zip(weights, rates))
        times = torch.where(((rate > low) & (rate < high)) != (is_outside > 0), time, NEVER)
        return exercised.scatter_reduce(0, option[:, None].expand_as(times), times, "amin")
