"""The labels of FVA, VaR, EC and KVA on the joint default states. Sums are kept in today's money.

A cost's label is its discounted sum to the horizon, which has the same conditional mean as the one-step
recursion but does not pile up one regression's error on the next.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from hiersim_dist.learning.interface import Models
from hiersim_dist.learning.losses import tail_excess
from hiersim_dist.learning.rows import Rows
from hiersim_dist.simulation.joint import JointDefaults, RunningLabels
from hiersim_dist.xva.book_values import BookValues
from hiersim_dist.xva.scene import Scene
from hiersim_dist.xva.trajectory import Step, Trajectory
from hiersim_dist.xva.workbench import Workbench


@dataclass(frozen=True)
class _Mark:
    """Future losses and funding costs less the reserves, at one date. A window's loss is the fall in this."""

    by_node: Tensor  # for a draw that never leaves its node
    by_draw: Tensor  # for each draw that defaults at some time
    node: Tensor  # where each of those is


class CapitalLabels:
    """Ask for each date's targets in the order fva, var, ec, kva."""

    @classmethod
    def shared(cls, bench: Workbench, trajectory: Trajectory) -> CapitalLabels:
        if cls not in trajectory.shared:
            trajectory.shared[cls] = cls(bench, trajectory)
        labels: CapitalLabels = trajectory.shared[cls]
        return labels

    def __init__(self, bench: Workbench, trajectory: Trajectory) -> None:
        self._trajectory, self._bench, settings = trajectory, bench, bench.settings
        dates = trajectory.default_dates(
            draws=settings.joint_draws_a_path, stratified=settings.sampling == "stratified"
        )
        self._joint, self._date = JointDefaults(dates, bench.engine.steps), -1
        self._costs = {metric: RunningLabels(self._joint) for metric in bench.costs}
        self._losses = RunningLabels(self._joint) if bench.has_window else None
        self._node_of_draw = self._joint.last_node.clone()
        self._marks: dict[int, _Mark] = {}  # by date, as far as the window reaches
        self._nodes = self._costs["fva"].occupied()

    def _values(self, models: Models, scene: Scene, nodes: Tensor) -> tuple[BookValues, Tensor]:
        """The values at these nodes, and their discount factors."""
        path, alive = self._joint.rows(nodes)
        discount = scene.state.log_discount.exp().index_select(0, path)
        return self._bench.book(models, scene, path, alive), discount

    def _enter(self, step: Step, *, now: Models, later: Models) -> None:
        """Goes back to the step's date, once its CVA is learned. `now` fills up as its other targets are."""
        if later:
            self._go_back(step, later)
        self._now, self._discount = self._values(now, step.now, self._nodes)
        self._counts = self._costs["fva"].counts[self._nodes]
        self._batch = self._trajectory.shard.batch[self._joint.path[self._nodes]]

    def _go_back(self, step: Step, later: Models) -> None:
        """Until it returns, `_now` is the later date: the end of the step as taken, in the nodes occupied then."""
        moves, was = self._joint.moves(step.date + 1), self._nodes
        costs = {metric: self._now[f"{metric}.cost"] for metric in self._costs}
        for metric, running in self._costs.items():
            running.add(was, costs[metric] * self._discount)
            running.go_back(moves, None)
        if self._losses:
            self._losses.add(was, costs["fva"] * self._discount)
            defaults = self._bench.engine.by_client(step.taken[1]["cva"].loss) * step.now.state.log_discount.exp()
            self._losses.go_back(moves, defaults)
            self._node_of_draw = self._node_of_draw.index_put((moves.draw,), moves.before.int())
        self._nodes = self._costs["fva"].occupied()
        if self._bench.settings.mirror and step.date:  # today's standard error needs the plain labels
            self._subtract_control(step, later, was, costs)

    def _subtract_control(self, step: Step, later: Models, was: Tensor, costs: dict[str, Tensor]) -> None:
        """Half of what the next date's value gains from the step as taken over its mirror image, with no default."""
        is_new = torch.ones_like(self._joint.path, dtype=torch.bool).index_fill_(0, was, False)
        emptied = self._nodes[is_new[self._nodes]]  # all their draws leave during the step
        others, others_discount = self._values(later, step.taken[0], emptied)
        mirrored, mirror_discount = self._values(later, step.mirrored[0], self._nodes)
        for metric, running in self._costs.items():
            taken = mirror_discount.new_empty(len(is_new))
            taken.index_copy_(0, was, (self._now[metric] + costs[metric]) * self._discount)
            taken.index_copy_(0, emptied, (others[metric] + others[f"{metric}.cost"]) * others_discount)
            other_way = (mirrored[metric] + mirrored[f"{metric}.cost"]) * mirror_discount
            running.add(self._nodes, (other_way - taken[self._nodes]) / 2)

    def rows(self, target: str, step: Step, *, now: Models, later: Models) -> Rows:
        if step.date != self._date:
            self._date = step.date
            self._enter(step, now=now, later=later)
        if target == "var":
            self._window = self._window_losses()
            row, losses, weights = self._window
            return Rows(self._now.features.index_select(1, row), losses[None], weights[None], self._batch[row])
        if target == "ec":
            row, losses, weights = self._window
            excess = tail_excess(losses, self._now["var"][row], self._bench.settings.level) * weights
            labels = torch.zeros_like(self._discount).index_add_(0, row, excess) / self._counts
        else:
            labels = self._costs[target].totals[self._nodes] / self._counts / self._discount
        return Rows(self._now.features, labels.float()[None], self._counts.float()[None], self._batch)

    def _window_losses(self) -> tuple[Tensor, Tensor, Tensor]:
        """(node's row, loss, weight). A node's draws with no default in the window share one loss, and one row."""
        assert self._losses is not None
        by_node = self._losses.by_node.clone()
        by_node.index_add_(0, self._nodes, (self._discount * self._now["reserves"]).double(), alpha=-1)
        node = self._node_of_draw
        mark = _Mark(by_node, (self._losses.by_draw + by_node.index_select(0, node)).float(), node)
        last = self._bench.engine.case.grid.nearest_after(self._date, self._bench.settings.window)
        self._marks = {date: kept for date, kept in self._marks.items() if date <= last} | {self._date: mark}
        end = self._marks[last]
        moved = (node != end.node).nonzero()[:, 0]
        moved_row = torch.searchsorted(self._nodes, node[moved].long())
        staying = self._counts - torch.bincount(moved_row, minlength=len(self._nodes))
        still = staying.nonzero()[:, 0]
        row, order = torch.cat([still, moved_row]).sort(stable=True)
        falls = [
            (by_node - end.by_node)[self._nodes[still]].float(),
            mark.by_draw[moved] - end.by_draw[moved],
        ]
        weights = torch.cat([staying[still].float(), torch.ones_like(falls[1])])
        return row, torch.cat(falls)[order] / self._discount[row], weights[order]
