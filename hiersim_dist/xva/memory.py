"""Estimates the memory that one worker needs for training, on a CPU or on a GPU."""

from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.learning.interface import RUNTIME_BYTES
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.footprint import Footprint, snapshot_numbers, table_bytes, walk_footprint
from hiersim_dist.xva.metric import Metric

_USUAL_WIDTH = 32  # of a hidden layer
_DRAWS_AT_ONCE = 1 << 25


@dataclass(frozen=True)
class TrainingMemory:
    """What one worker needs to simulate its paths and learn from them."""

    case: Case
    settings: RunSettings
    metrics: tuple[Metric, ...]
    paths: int  # that it keeps to learn from
    stride: int  # between the dates whose snapshots it keeps

    def on_host(self) -> int:
        """Returns the bytes on a CPU, whose blocks are too small to count. The case needs only today's plans."""
        case, dates = self.case, self.case.grid.steps + 1
        plans = 100 * (1 + case.within_step) * dates * len(case.netting_sets) * len(case.market.currencies)
        fixed = 2 * plans + 12 * case.step_entries + 400 * dates * len(case.market.clients)
        return RUNTIME_BYTES + fixed + self.paths * self._kept_bytes()

    def on_gpu(self, free: int) -> int:
        """Returns the bytes on a GPU that has so many `free`. The case needs all its plans."""
        tables = table_bytes(self.case)
        return tables + self.footprint().peak(self.paths, free - tables)

    def footprint(self) -> Footprint:
        walk = walk_footprint(self.case)
        fixed = walk.fixed + self._model_bytes() + self.paths * (self._kept_bytes() + 4 * self._fit_numbers())
        temporary = max(walk.temporary + 4 * self._label_numbers(), self._drawing_bytes())
        return Footprint(fixed, temporary, self.within_draws(walk.largest_block), walk.pilot)

    @property
    def draws_together(self) -> int:
        """Returns how many of a path's draws have their default dates made at once; 0 if they are only counted."""
        settings = self.settings
        is_counted = settings.per_client and settings.sampling == "stratified"
        is_joint = any(metric.joint_tables for metric in self.metrics)
        return max(0 if is_counted else settings.draws_a_path, settings.joint_draws_a_path if is_joint else 0)

    def within_draws(self, block: int) -> int:
        """Returns the size of a block, made smaller if its default dates would be too many, on any device."""
        if not self.draws_together:
            return block
        a_path = max(self.draws_together, self.case.grid.steps) * len(self.case.market.clients)
        return max(1, min(block, _DRAWS_AT_ONCE // a_path))

    @property
    def _width(self) -> int:
        return self.settings.training.width or _USUAL_WIDTH

    @property
    def _own_features(self) -> int:
        """Returns the numbers of a path's Gaussian approximation, for one side."""
        return (2 * self.settings.views + 5) * len(self.case.netting_sets) if self.settings.views else 0

    def _kept_bytes(self) -> int:
        """Returns a path's snapshots, Sobol points, default draws and rows."""
        case, settings = self.case, self.settings
        grid, market, stride = case.grid, case.market, self.stride
        numbers = (grid.steps // stride + stride) * snapshot_numbers(case)
        numbers += 18 * len(case.netting_sets) + 12 * len(market.currencies)
        numbers += self._own_features * sum(metric.name in case.sides for metric in self.metrics)
        numbers += 2 * case.sobol * (len(market.credits) + 4 * len(market.currencies))
        if settings.per_client and settings.sampling == "iid":
            numbers += (grid.steps + 1) * len(market.clients)
        joint = 0 if settings.per_client else self._joint_bytes(settings.draws_a_path)
        if tables := sum(metric.joint_tables for metric in self.metrics):
            joint += tables * self._joint_bytes(settings.joint_draws_a_path)
        if any(metric.quantile for metric in self.metrics):
            window = max(grid.nearest_after(date, settings.window) - date for date in range(grid.steps))
            numbers += 2 * settings.joint_draws_a_path * window
        return 4 * numbers + joint

    def _default_chances(self) -> Floats:
        """Returns each client's chance of a default before the horizon."""
        horizon, clients = self.case.grid.horizon, self.case.market.clients
        return np.asarray(-np.expm1([c.cir.log_discount(horizon) - c.shift_integral(horizon) for c in clients]))

    def _drawing_bytes(self) -> int:
        """Returns what a path holds while its default dates are drawn, and then counted or sorted into events."""
        if not self.draws_together:
            return 0
        case, settings = self.case, self.settings
        clients, dates = len(case.market.clients), case.grid.steps + 1
        states = 4 * dates * snapshot_numbers(case) if self.stride > 1 else 0
        drawn = (8 * dates + 3 * self.draws_together) * clients + 1024 * clients
        if not settings.per_client:
            joint_draws = settings.draws_a_path
        else:
            joint_draws = settings.joint_draws_a_path * any(metric.joint_tables for metric in self.metrics)
        events = joint_draws * self._default_chances().sum()
        return int(states + drawn + (240 + 3 * clients) * events)

    def _joint_bytes(self, draws: int) -> int:
        """Returns a path's events, nodes and merged rows."""
        market, chance = self.case.market, self._default_chances()
        states = 2.0 ** min(len(chance), 40)
        events = draws * chance.sum()
        nodes = min(states, 1 + len(chance) + events - draws * (1 - np.prod(1 - chance)))
        features = 2 * len(chance) + 3 * len(market.currencies)
        return int(32 * events + (32 + len(chance)) * nodes + 4 * (3 * features + 64) * min(nodes / 2, draws))

    def _fit_numbers(self) -> int:
        """Returns a path's share of a batch's hidden layers, and the earlier states that its kept snapshots recall."""
        case = self.case
        recalled = case.history.get("rate", 0) * len(case.scheme.drift[0]) * (case.grid.steps // self.stride + 1)
        return 2 * self._width + (recalled if self.stride > 1 else 0)

    def _label_numbers(self) -> int:
        """Returns what a path holds beyond a walk while its labels are made: the mirror step and its features."""
        case = self.case
        numbers = self._own_features
        if case.ahead:  # options and stuck balances are split by currency in each view, and copied a few times
            stuck = sum(len(group.sets) for group in case.margins if group.minimum is not None)
            by_currency = 8 * (len(case.ahead.other_sets) + stuck) * len(case.market.currencies)
            options = max((sum(plan.width for plan in plans) for plans in case.ahead.plans.values()), default=0)
            numbers += (case.ahead.views + 1) * (by_currency + options)
        return numbers

    def _model_bytes(self) -> int:
        """Returns the weights with Adam's state, the normal equations, and two dates' Gaussian approximations."""
        sets, currencies = len(self.case.netting_sets), len(self.case.market.currencies)
        views = self.settings.views or 0
        weights = (sets + self._width) * (self._width + 2 * currencies + 8)
        a_metric = 32 * weights + 32 * sets * (2 * views + 9) ** 2
        return len(self.metrics) * a_metric + 256 * sets * (views + 1) * currencies
