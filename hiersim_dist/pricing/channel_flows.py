"""One channel's netted flows, as the rows of a plan."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.atoms import even_spread, interpolation_points, lagrange
from hiersim_dist.pricing.exponentials import Exponentials, Phase, exponentials
from hiersim_dist.pricing.kept import digest
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.plan_rows import Rows
from hiersim_dist.pricing.step_flows import OPEN
from hiersim_dist.pricing.variables import NOW, Channel
from hiersim_dist.products.terms import is_outstanding

T = TypeVar("T")
_MANY_BONDS = 300


class ChannelFlows:
    def __init__(self, number: int, fixed: Ledger, floating: Ledger) -> None:
        self._number, self._fixed, self._floating = number, fixed, floating
        self._tables: tuple[Market, Floats, Floats] | None = None

    def _prepared(self, channel: Channel) -> tuple[Floats, Floats]:
        """For each coupon: its log value today, and [row, 5] the times at which its phases begin and it is paid.

        A prompt coupon has no phase before its onset, as it stands among the bonds until then.
        """
        if self._tables is None or self._tables[0] is not channel.market:
            flows, ever = self._floating.flows, np.full(len(self._floating.payment), -OPEN)
            first = ever if channel.is_pair else np.where(self._floating.is_prompt, flows.onset, ever)
            edges = [first, flows.reset if channel.is_pair else first, flows.onset, flows.fixing, flows.payment]
            self._tables = (
                channel.market,
                flows.log_value(channel.market, channel.base, channel.leg),
                np.stack(edges, 1),
            )
        return self._tables[1:]

    @cached_property
    def content(self) -> bytes:
        return digest(self._fixed, self._floating)

    def _kept(self, channel: Channel, times: list[float], make: Callable[[], T]) -> T:
        return make() if channel.is_pair else channel.outlook.kept([channel.leg], lambda: self.content, times, make)

    def at_date(self, channel: Channel, views: list[float]) -> Rows:
        return self._kept(channel, views, lambda: self._at_date(channel, views))

    def in_step(self, channel: Channel, since: float) -> tuple[Rows, Rows]:
        """(the atoms, the single flows) for the times from `since` to the step's end."""
        return self._kept(channel, [since], lambda: self._in_step(channel, since))

    def _at_date(self, channel: Channel, views: list[float]) -> Rows:
        floating, outlook, edges = self._floating, channel.outlook, self._prepared(channel)[1]
        bonds = [is_outstanding(self._fixed.payment, view, outlook.include_due) for view in views]
        coupons = [
            is_outstanding(floating.payment, view, outlook.include_due)
            & ~is_outstanding(edges[:, 0], view, outlook.include_due)
            for view in views
        ]
        phase = (edges[:, 1:4] < outlook.now - SAME_TIME).sum(1)
        return self._atoms(channel, np.array(bonds), np.array(coupons), phase, inside=False)

    def _in_step(self, channel: Channel, since: float) -> tuple[Rows, Rows]:
        (start, end), edges = channel.step(0), self._prepared(channel)[1]
        phase = (edges[:, 1:4] < since + SAME_TIME).sum(1)
        stays = (edges[:, 0] < since + SAME_TIME) & (edges[np.arange(len(phase)), phase + 1] > end - SAME_TIME)
        is_kept = self._fixed.payment > end + SAME_TIME
        atoms = self._atoms(channel, is_kept[None], stays[None], phase, inside=True)

        counts_today = since <= 0 and channel.outlook.include_due  # a margin call before today is made today
        paid = np.flatnonzero(~is_kept & is_outstanding(self._fixed.payment, since, counts_today))
        rows = np.flatnonzero(~stays & (edges[:, 0] < end - SAME_TIME) & (edges[:, 4] > since + SAME_TIME))
        opens, closes = edges[rows, :-1], edges[rows, 1:]
        row, phase = np.nonzero((closes > np.maximum(opens, since) + SAME_TIME) & (opens < end - SAME_TIME))
        opens = np.append(np.full(len(paid), -OPEN), opens[row, phase])
        closes, rows = np.append(self._fixed.payment[paid], closes[row, phase]), rows[row]
        windows = (np.stack([np.where(opens < since + SAME_TIME, -OPEN, opens), closes], 1) - start) / (end - start)
        windows[closes < SAME_TIME, 1] += 1e-4
        flows = self._exponentials(channel, paid, rows, phase, inside=True)
        parts, prices = [self._fixed.matrix[paid], self._floating.matrix[rows]], np.exp(flows.level)
        if any(map(sparse.issparse, parts)):
            weights = sparse.vstack(list(map(sparse.csr_array, parts)), format="csr")
            weights.data *= np.repeat(prices, np.diff(weights.indptr))
        else:
            weights = np.vstack(parts) * prices[:, None]
        return atoms, Rows(self._number, flows.variables, flows.exponents, np.ones(len(prices)), weights, windows)

    def _exponentials(self, channel: Channel, bonds: Ints, coupons: Ints, phase: Ints, *, inside: bool) -> Exponentials:
        if not len(bonds) + len(coupons):
            return Exponentials(np.zeros(0), np.zeros((0, 1)), [NOW])
        payment = self._fixed.payment[bonds]
        flows = Growths.joined([Growths.known(payment), self._floating.flows.take(coupons)])
        values = np.append(channel.currency.curve.log_discount(payment), self._prepared(channel)[0][coupons])
        return exponentials(channel, flows, np.append(np.full(len(bonds), Phase.UNSET), phase), values, inside=inside)

    def _atoms(self, channel: Channel, bonds: Mask, coupons: Mask, phase: Ints, *, inside: bool) -> Rows:
        """From the ledgers' rows that count in each view, [view, row]. The first atom is the constant."""
        fixed, floating, now, currency = self._fixed, self._floating, channel.outlook.now, channel.currency
        views, sets = len(bonds), fixed.amounts.shape[1]
        if not bonds.any() and not coupons.any():
            return Rows(self._number, [NOW], np.zeros((0, 1)), np.zeros(0), np.zeros((views, sets, 0)))
        # Most rows depend on the rate now alone, as a bond does.
        is_plain = coupons.any(0) & (phase <= Phase.UNSET) & (not channel.is_pair)
        rows = [np.flatnonzero(each) for each in (bonds.any(0), is_plain, coupons.any(0) & ~is_plain)]
        level, duration = currency.bond(now, fixed.payment[rows[0]])
        unset = floating.flows.take(rows[1]).unset(currency, self._prepared(channel)[0][rows[1]], now)
        level, duration = np.append(level, unset[0]), np.append(duration, unset[1])
        others = self._exponentials(channel, rows[0][:0], rows[2], phase[rows[2]], inside=inside)

        spread = duration if len(duration) <= _MANY_BONDS else duration[even_spread(duration)]
        candidates = np.vstack([-spread[:, None] * np.eye(len(others.variables))[0], others.exponents])
        states, chosen = interpolation_points(channel, candidates, others.variables)
        prices, on_states = _bond_prices(level, duration, states[:, 0])
        plain = _summed(fixed, rows[0], bonds, prices[: len(rows[0])])
        values = (plain + _summed(floating, rows[1], coupons, prices[len(rows[0]) :])) @ on_states
        values += _summed(floating, rows[2], coupons, _prices(others.level, others.exponents @ states.T))
        basis = np.expm1(states @ candidates[chosen].T)
        weights = np.linalg.solve(basis, values[..., 1:].reshape(views * sets, len(chosen)).T).T
        values[..., 1:] = weights.reshape(views, sets, len(chosen))
        exponents = np.vstack([np.zeros(len(others.variables)), candidates[chosen]])
        return Rows(self._number, others.variables, exponents, (np.arange(len(exponents)) == 0).astype(float), values)


def _prices(level: Floats, exponents: Floats) -> Floats:
    """[row, 1 + state]: where every variable is 0, and how much more at each state."""
    return np.exp(level)[:, None] * np.hstack([np.ones((len(level), 1)), np.expm1(exponents)])


def _bond_prices(level: Floats, duration: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Two factors of their `_prices`. Many bonds are interpolated in their duration, if that needs fewer columns."""
    if len(duration) > _MANY_BONDS and np.ptp(duration) > 1e-6:
        middle, half = (duration.max() + duration.min()) / 2, np.ptp(duration) / 2
        bounds = np.cumprod(half * np.abs(rates).max(initial=0.0) / 2 / np.arange(1, len(rates) + 1))
        if len(enough := np.flatnonzero(bounds < 1e-11)):
            nodes = middle + half * np.cos((np.arange(enough[0] + 1) + 0.5) * np.pi / (enough[0] + 1))
            return np.exp(level)[:, None] * lagrange(nodes, duration), _prices(0 * nodes, -np.outer(nodes, rates))
    return _prices(level, -np.outer(duration, rates)), np.eye(1 + len(rates))


def _summed(ledger: Ledger, rows: Ints, counted: Mask, prices: Floats) -> Floats:
    """[view, netting set, column]: these rows' amounts times prices[row, column], where counted[view, any row]."""
    total = np.zeros((len(counted), ledger.amounts.shape[1], prices.shape[1]))
    counted = counted[:, rows]
    if (is_common := counted.all(0)).any():
        common = rows[is_common]
        if 2 * len(common) > len(ledger.payment) - common[0]:  # most rows from there on, which need no copy
            spread = np.zeros((len(ledger.payment) - common[0], prices.shape[1]))
            spread[common - common[0]] = prices[is_common]
            total += ledger.from_row(common[0]).T @ spread
        else:
            total += ledger.matrix[common].T @ prices[is_common]
    if not is_common.all():
        amounts = ledger.matrix[rows[~is_common]].T
        total += [amounts @ (prices[~is_common] * own[:, None]) for own in counted[:, ~is_common]]
    return total
