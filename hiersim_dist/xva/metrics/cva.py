"""CVA: the bank's expected loss from its clients' defaults."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.xva.metric import Labels, Metric

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.learning.learner import Learner
    from hiersim_dist.validation.samples import Samples
    from hiersim_dist.xva.book_values import BookValues, Rule
    from hiersim_dist.xva.inner import FreshStates
    from hiersim_dist.xva.trajectory import Trajectory
    from hiersim_dist.xva.workbench import Workbench

_MANY_DRAWS = 256


class Cva(Metric):
    name = "cva"

    def learner(self, bench: Workbench, target: str) -> Learner:
        from hiersim_dist.xva.learners import by_client_learner, joint_learner

        settings = bench.settings
        if not settings.per_client:
            return joint_learner(settings)
        # Few draws make a label a matter of luck, which weight decay keeps the network from learning.
        is_noisy = settings.labels == "defaults" and settings.draws_a_path < _MANY_DRAWS
        return by_client_learner(bench, decay=min(16 / settings.draws_a_path, 4.0) if is_noisy else 0.0)

    def labels(self, bench: Workbench, paths: Trajectory) -> Labels:
        from hiersim_dist.xva.labels.default_loss import ClientLabels, JointLabels

        return (ClientLabels if bench.settings.per_client else JointLabels)(bench, paths, self.name)

    def rules(self) -> dict[str, Rule]:
        return {self.name: self._value}

    def _value(self, book: BookValues) -> Tensor:
        if book.settings.per_client or book.scene.state.step == 0:
            return book.of_survivors(book.by_client(self.name))
        return book.models[self.name](book.joint_features)[0]

    def validate(self, fresh: FreshStates) -> Samples:
        return fresh.default_loss_samples(self.name)
