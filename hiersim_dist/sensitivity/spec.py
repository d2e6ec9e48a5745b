"""What the workers are given for a book's risk, and what they return."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.credit import Credit
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.products.book import Book
from hiersim_dist.sensitivity.moves import Move
from hiersim_dist.sensitivity.probes import Probes
from hiersim_dist.simulation.scheme import build_scheme
from hiersim_dist.simulation.streams import scramble_sizes
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.job import XvaJob


@dataclass(frozen=True)
class Slopes:
    """Parts of derivatives, summed over some paths."""

    quote: Ints
    netting_set: Ints
    sums: Floats  # [part, side, scramble]


@dataclass(frozen=True)
class Weighed:
    losses: Floats  # [netting set, side], summed over the paths
    shares: Floats  # [trade, side]
    slopes: list[Slopes]


@dataclass(frozen=True)
class Tangent:
    """A move of the model, for sets whose loss is differentiated and not rerun."""

    move: Move[Market]
    sets: Ints
    replans: frozenset[tuple[int, int]]  # the channels whose plans it changes, as (base, leg)


def linked_sets(case: Case) -> Ints:
    """Those that have a defaulter whose intensity is correlated with something, and so moves with the model."""
    is_linked = case.market.correlation.is_linked
    return np.flatnonzero(np.any([is_linked[side.credit] for side in case.sides.values()], axis=0))


@dataclass(frozen=True)
class RiskSpec:
    base: XvaJob
    book: Book  # with its par rates fixed
    include_due: bool
    shares: list[Probes]
    slopes: list[Probes]
    credits: list[dict[int, Move[Credit]]]
    tangents: list[Tangent]
    rerun_paths: int

    @property
    def rerun_scale(self) -> Floats:
        """[scramble]: from sums over the `rerun_paths` to sums over all."""
        return scramble_sizes(self.base.paths) / scramble_sizes(self.rerun_paths).clip(1)

    @property
    def market(self) -> Market:
        return self.base.case.market

    @property
    def probing_case(self) -> Case:
        """Its paths remember enough for the trades' coupons, also for those that cancel within their sets."""
        case, depths = self.base.case, dict[str, int]()
        times, period = case.grid.times, max((group.period for group in case.margins), default=0.0)
        for flows in (own for probes in self.shares for own in probes.book.valuers if isinstance(own, LinearFlows)):
            for (base, leg), ledger in zip(flows.channels, flows.floating):
                own = ledger.flows
                spans = np.searchsorted(times, own.payment + period) - np.searchsorted(
                    times, np.minimum(own.onset, own.reset)
                )
                kinds = ["rate", "residual", *["log_fx", "fx_residual"] * (base != leg)] if len(spans) else []
                for kind in kinds + ["integral"] * bool((own.fixing > own.start + SAME_TIME).any()):
                    depths[kind] = max(depths.get(kind, 0), int(spans.max()) + 2)
        scheme = case.scheme
        if "integral" in depths and scheme.rule(0).integrals is None:
            stops = {step: scheme.rule(step).stops[1:] for step in range(case.grid.steps)}
            scheme = build_scheme(
                case.market, case.grid, substeps=scheme.substeps, stops=stops, tied=True, integrals=True
            )
        return replace(case, scheme=scheme, recalls=depths)
