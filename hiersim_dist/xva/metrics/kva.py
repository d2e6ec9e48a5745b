"""KVA: the hurdle rate on the capital that the shareholders put at risk."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.xva.metrics.running_cost import RunningCost

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.xva.book_values import BookValues


class Kva(RunningCost):
    name, needs = "kva", ("ec",)

    def cost(self, book: BookValues) -> Tensor:
        return (book["ec"] - book["kva"]).clamp_min_(0).mul_(book.settings.hurdle)
