"""FVA: the cost of funding what the survivors owe, beyond the reserves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.xva.metrics.running_cost import RunningCost

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.model.market import Market
    from hiersim_dist.xva.book_values import BookValues


class Fva(RunningCost):
    name, needs, joint_tables = "fva", ("cva",), 2

    def lacks(self, market: Market) -> str | None:
        return None if market.bank else "bank.spread"

    def credits(self, market: Market) -> list[int]:
        return [market.spread_row]

    def cost(self, book: BookValues) -> Tensor:
        need = book.of_survivors(book.engine.by_client(book.scene.uncovered)) - book["cva"] - book["fva"]
        return need.clamp_min_(0).mul_(book.spread)
