"""Each quote moved a little, and the market fitted again.

A curve or a spot may also move what is fitted to it: the vols, and the hazards under CDS quotes. Those three parts are
measured apart, each by its own fastest method, and then added.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from hiersim_dist import notices
from hiersim_dist.arrays import Floats, Mask
from hiersim_dist.errors import InputError
from hiersim_dist.market.build import MarketFile
from hiersim_dist.model.credit import Credit
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.kept import digest
from hiersim_dist.sensitivity.quotes import Quote, changed

T = TypeVar("T")
# (steps, weights), tried in turn. At a bound the difference is one-sided, and still of second order. It leaves out the
# level itself, as a vol or a correlation of exactly 0 takes its random numbers in another order.
_CENTRAL, _ONE_SIDED = ((1, -1), (0.5, -0.5)), ((1, 2, 3), (-2.5, 4.0, -1.5))
_STENCILS = [(_CENTRAL, 1), (_CENTRAL, 1 / 4), (_ONE_SIDED, 1 / 2), (_ONE_SIDED, -1 / 2)]
_STENCILS += [(_CENTRAL, 1 / 16), (_ONE_SIDED, 1 / 16), (_ONE_SIDED, -1 / 16)]
_FITTED_VOLS = ("rate.swaptions", "fx.implied_vols")


@dataclass(frozen=True)
class Move(Generic[T]):
    """A derivative is the sum of the weights times the values at the points."""

    quote: int
    points: tuple[T, ...]
    weights: tuple[float, ...]
    is_central: bool = False  # whether today's paths lie midway between those of its two points


@dataclass
class Moves:
    curves: list[Move[Market]] = field(default_factory=list)  # of today's curves and spots alone
    models: list[Move[Market]] = field(default_factory=list)  # of vols, reversions and correlations, all refitted
    # A credit moves only its own default. So each of these has a move for any number of Market.credits, by their row.
    credits: list[dict[int, Move[Credit]]] = field(default_factory=list)
    through_vols: dict[int, dict[int, float]] = field(default_factory=dict)  # curve quote -> vol quote -> slope


def moves_of(file: MarketFile, market: Market, quotes: Sequence[Quote], risks: Iterable[str]) -> Moves:
    """Of the quotes of these `risks`, and of any vol quotes that they need."""
    mover, wanted = _Mover(file, market, quotes), [q for q, quote in enumerate(quotes) if quote.kind.risk in risks]
    curves = mover.markets(q for q in wanted if quotes[q].kind.risk in ("curve", "spot"))
    refitted = {move.quote: slope for move in curves if np.abs(slope := _vol_slopes(move)).max() > 1e-9}
    models = {q for q in wanted if quotes[q].kind.risk in ("vol", "reversion", "correlation")}
    models |= {q for q, quote in enumerate(quotes) if refitted and quote.parameter in _FITTED_VOLS}
    moves = Moves([replace(move, points=tuple(_on_model(market, own) for own in move.points)) for move in curves])
    moves.models = mover.markets(sorted(models))
    moves.credits = mover.credits(q for q in wanted if quotes[q].kind.risk == "credit")
    moves.credits += filter(None, (_credit_part(move, market) for move in curves))
    if fitted := [move for move in moves.models if quotes[move.quote].parameter in _FITTED_VOLS and refitted]:
        slopes = np.linalg.lstsq(
            np.transpose([_vol_slopes(move) for move in fitted]), np.transpose([*refitted.values()])
        )[0]
        for q, own in zip(refitted, slopes.T):
            moves.through_vols[q] = {move.quote: slope for move, slope in zip(fitted, own) if abs(slope) > 1e-7}
    return moves


def moved_curves(moved: Market, market: Market) -> Mask:
    """[currency]: whether its curve, its spot or an index's curve differs."""
    found = np.array(
        [digest(a.curve, a.spot) != digest(b.curve, b.spot) for a, b in zip(moved.currencies, market.currencies)]
    )
    names = [a.name for a, b in zip(moved.indices, market.indices) if digest(a.curve) != digest(b.curve)]
    return found | [any(name.startswith(f"{c.name.upper()}-") for name in names) for c in market.currencies]


def discounts(move: Move[Market], market: Market) -> bool:
    """Whether it moves the reference curve."""
    return digest(move.points[0].currencies[0].curve) != digest(market.currencies[0].curve)


def _vol_slopes(move: Move[Market]) -> Floats:
    levels = [[vol for c in own.currencies for vol in (*c.vols.levels, *c.fx_vols.levels)] for own in move.points]
    return np.array(move.weights) @ (np.array(levels) - levels[0])


def _on_model(market: Market, moved: Market) -> Market:
    pairs = zip(market.currencies, moved.currencies)
    return replace(
        market, currencies=tuple(replace(c, curve=m.curve, spot=m.spot) for c, m in pairs), indices=moved.indices
    )


def _credit_part(move: Move[Market], market: Market) -> dict[int, Move[Credit]]:
    rows = enumerate(zip(market.credits, *(own.credits for own in move.points)))
    return {
        row: Move(move.quote, tuple(moved), move.weights)
        for row, (own, *moved) in rows
        if moved[0].survival is not own.survival
    }


class _Mover:
    def __init__(self, file: MarketFile, market: Market, quotes: Sequence[Quote]) -> None:
        self._file, self._market, self._quotes = file, market, quotes

    def markets(self, quotes: Iterable[int]) -> list[Move[Market]]:
        return [move for q in quotes if (move := self._move(q, self._refitted))]

    def credits(self, quotes: Iterable[int]) -> list[dict[int, Move[Credit]]]:
        """Every credit's first quote together, then every one's second, and so on."""
        rows = {("clients", own.name): row for row, own in enumerate(self._market.clients)}
        together, taken = list[dict[int, Move[Credit]]](), np.zeros(len(self._market.credits), np.int64)
        for q in quotes:
            path = self._quotes[q].paths[0]
            owner: Any = path[:1] if path[0] == "bank" else path[:2]
            if move := self._move(q, partial(self._credit, owner)):
                if taken[row := rows.get(owner, len(taken) - 1)] == len(together):
                    together.append({})
                together[taken[row]][row] = move
                taken[row] += 1
        return together

    def _refitted(self, quote: Quote, level: float) -> Market:
        spec = self._file.spec
        for path in quote.paths:
            spec = changed(spec, path, level)
        return self._file.fitted(spec)[0]

    def _credit(self, owner: tuple[str, ...], quote: Quote, level: float) -> Credit:
        spec = self._file.spec.bank if owner == ("bank",) else self._file.spec.clients[owner[1]]
        return self._file.credit(
            owner, changed(spec, quote.paths[0][len(owner) :], level), self._market.currencies[0].curve
        )

    def _move(self, q: int, fit: Callable[[Quote, float], T]) -> Move[T] | None:
        quote, cause = self._quotes[q], ""
        low, high = quote.kind.bounds
        for (steps, weights), scale in _STENCILS:
            levels = quote.level + scale * quote.step * np.array(steps)
            if low < levels.min() and levels.max() < high and levels.all():
                try:
                    with notices.muted():
                        points = tuple(fit(quote, level) for level in levels.tolist())
                    return Move(
                        q,
                        points,
                        tuple(weight / (scale * quote.step) for weight in weights),
                        len(steps) == 2 and quote.level != 0,
                    )
                except InputError as error:
                    cause = str(error)
        notices.warn(
            f"{quote.name} has no sensitivity, as the market cannot be fitted once it moves either way: {cause}"
        )
        return None
