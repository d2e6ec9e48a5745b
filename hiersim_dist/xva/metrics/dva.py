"""DVA: what the clients that are alive now expect to lose from the bank's default. Their own defaults are ignored."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.xva.metric import Labels, Metric

if TYPE_CHECKING:
    from hiersim_dist.learning.learner import Learner
    from hiersim_dist.model.market import Market
    from hiersim_dist.validation.samples import Samples
    from hiersim_dist.xva.book_values import Rule
    from hiersim_dist.xva.inner import FreshStates
    from hiersim_dist.xva.trajectory import Trajectory
    from hiersim_dist.xva.workbench import Workbench


class Dva(Metric):
    name = "dva"

    def lacks(self, market: Market) -> str | None:
        return None if market.bank_default else "the bank's hazard, cds or intensity"

    def credits(self, market: Market) -> list[int]:
        return [len(market.credits) - 1]

    def learner(self, bench: Workbench, target: str) -> Learner:
        from hiersim_dist.xva.learners import by_client_learner

        return by_client_learner(bench)

    def labels(self, bench: Workbench, paths: Trajectory) -> Labels:
        from hiersim_dist.xva.labels.default_loss import ClientLabels

        return ClientLabels(bench, paths, self.name)

    def rules(self) -> dict[str, Rule]:
        return {self.name: lambda book: book.of_survivors(book.by_client(self.name))}

    def validate(self, fresh: FreshStates) -> Samples:
        return fresh.default_loss_samples(self.name)
