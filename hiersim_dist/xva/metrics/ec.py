"""EC: the expected shortfall of the loss over a window. Its model is the excess over the VaR, so it is never less."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.xva.metric import Labels, Metric

if TYPE_CHECKING:
    from hiersim_dist.learning.learner import Learner
    from hiersim_dist.validation.samples import Samples
    from hiersim_dist.xva.book_values import Rule
    from hiersim_dist.xva.inner import FreshStates
    from hiersim_dist.xva.trajectory import Trajectory
    from hiersim_dist.xva.workbench import Workbench

_WIDTH, _DECAY = 16, 2.0


class Ec(Metric):
    name, needs, quantile, joint_tables, reads_later_models = "ec", ("fva",), "var", 1, True

    def learner(self, bench: Workbench, target: str) -> Learner:
        """A tail's labels are mostly noise, and a window's dates share it. A free network would learn it by heart."""
        from hiersim_dist.learning.losses import Pinball
        from hiersim_dist.learning.smooth import SmoothLearner

        loss = Pinball(bench.settings.level) if target == self.quantile else None
        return SmoothLearner(seed=bench.settings.seed, loss=loss, width=_WIDTH, decay=_DECAY)

    def labels(self, bench: Workbench, paths: Trajectory) -> Labels:
        from hiersim_dist.xva.labels.capital import CapitalLabels

        return CapitalLabels.shared(bench, paths)

    def rules(self) -> dict[str, Rule]:
        return {
            "var": lambda book: book.learned("var"),
            "ec": lambda book: book["var"] + book.learned("ec").clamp_min_(0),
            "reserves": lambda book: book["cva"] + book["fva"],
        }

    def validate(self, fresh: FreshStates) -> Samples:
        from hiersim_dist.validation.tails import tail_samples

        var, ec, reserves = map(fresh.joint_value, ("var", "ec", "reserves"))
        losses = fresh.joint_labels["loss"] - reserves
        return tail_samples(var, ec, losses, level=fresh.bench.settings.level, method=fresh.request.method)
