"""What FVA and KVA share: each is the mean of a cost that is paid at every later date."""

from __future__ import annotations

from abc import abstractmethod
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


class RunningCost(Metric):
    reads_later_models = True

    @abstractmethod
    def cost(self, book: BookValues) -> Tensor:
        """[row], a year."""

    def learner(self, bench: Workbench, target: str) -> Learner:
        from hiersim_dist.learning.smooth import SmoothLearner

        return SmoothLearner(seed=bench.settings.seed)

    def labels(self, bench: Workbench, paths: Trajectory) -> Labels:
        from hiersim_dist.xva.labels.capital import CapitalLabels

        return CapitalLabels.shared(bench, paths)

    def rules(self) -> dict[str, Rule]:
        return {
            self.name: lambda book: book.learned(self.name).clamp_min_(0),
            f"{self.name}.cost": lambda book: self.cost(book).mul_(book.last_step_length),
        }

    def validate(self, fresh: FreshStates) -> Samples:
        from hiersim_dist.validation.tails import mean_samples

        return mean_samples(fresh.joint_value(self.name), fresh.joint_labels[self.name])
