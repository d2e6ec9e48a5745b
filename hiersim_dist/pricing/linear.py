"""The valuer of known payments and floating coupons. No path loops over them: they are netted into a few atoms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.pricing.atoms import NOW, Exponentials, Variable, exponentials, interpolation_points
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.linear_plan import VARIANCE, LinearPlan
from hiersim_dist.pricing.step_flows import OPEN, Events
from hiersim_dist.pricing.valuer import Outlook, Valuer
from hiersim_dist.products.terms import Coupons, Payments, is_outstanding

_SINGLE_FLOWS = 300  # in a step; more than these are faster as events


@dataclass(frozen=True)
class _Rows:
    """One currency's rows of a plan."""

    currency: int
    variables: list[Variable]
    exponents: Floats  # [row, variable]
    constant: Floats
    weights: Any  # [view, netting set, row] for atoms, and [row, netting set] for single flows
    windows: Any = None  # [row, 2], of single flows


@dataclass(frozen=True)
class LinearFlows(Valuer):
    takes = (Payments, Coupons)

    fixed: tuple[Ledger, ...]  # by currency: known amounts, and the notionals that stand for unset coupons
    floating: tuple[Ledger, ...]  # by currency: the coupons' notionals

    @staticmethod
    def today(terms: Payments | Coupons, market: Market, include_due: bool) -> Floats:
        currency = market.currencies[terms.currency]
        if isinstance(terms, Payments):
            amounts = terms.amount * is_outstanding(terms.payment, 0.0, include_due)
        else:
            amounts = terms.notional * currency.forward_interest(terms.fixing, terms.end, terms.payment)
        return currency.spot * amounts * np.exp(currency.curve.log_discount(terms.payment))

    @staticmethod
    def piece(terms: Payments | Coupons, netting_set: Ints, sets: int) -> tuple[type, int, Ledger]:
        if isinstance(terms, Payments):
            return Payments, terms.currency, Ledger.of([terms.payment] * 3, terms.amount, netting_set, sets)
        return (
            Coupons,
            terms.currency,
            Ledger.of([terms.fixing, terms.end, terms.payment], terms.notional, netting_set, sets),
        )

    @classmethod
    def of(cls, pieces: Sequence[tuple[type, int, Ledger]], market: Market, sets: int) -> Self:
        def among(kind: type, currency: int) -> list[Ledger]:
            return [ledger for own, e, ledger in pieces if (own, e) == (kind, currency)]

        floating = [Ledger.merged(among(Coupons, e), sets) for e in range(len(market.currencies))]
        fixed = [Ledger.merged([*among(Payments, e), _notionals(own, sets)], sets) for e, own in enumerate(floating)]
        return cls(tuple(fixed), tuple(floating))

    @property
    def entries(self) -> int:
        """A coupon counts in the step in which it is set, and in that in which it is paid."""
        return sum(fixed.amounts.nnz + 2 * floating.amounts.nnz for fixed, floating in zip(self.fixed, self.floating))

    def subset(self, sets: Ints) -> Self:
        return type(self)(*(tuple(ledger.subset(sets) for ledger in own) for own in (self.fixed, self.floating)))

    def payments(self, market: Market) -> tuple[Floats, Ints, Floats]:
        times, sets, sizes = [], [], []
        for currency, fixed, floating in zip(market.currencies, self.fixed, self.floating):
            for ledger, share in [
                (fixed, np.ones(len(fixed.payment))),
                (floating, 0.03 * (floating.end - floating.fixing)),
            ]:
                entries = ledger.amounts.tocoo()
                times.append(ledger.payment[entries.row])
                sets.append(entries.col)
                sizes.append(np.abs(entries.data) * share[entries.row] * currency.spot)
        return np.concatenate(times), np.concatenate(sets), np.concatenate(sizes)

    def plan(self, market: Market, outlook: Outlook, views: list[float]) -> LinearPlan:
        parts = []
        for e, (fixed, floating) in enumerate(zip(self.fixed, self.floating)):
            bonds = [is_outstanding(fixed.payment, view, outlook.include_due) for view in views]
            coupons = [
                is_outstanding(floating.payment, view, outlook.include_due)
                & (_is_delayed(floating) | ~is_outstanding(floating.fixing, view, outlook.include_due))
                for view in views
            ]
            parts.append(self._atoms(e, market.currencies[e], outlook, np.array(bonds), np.array(coupons)))
        return _joined(parts, [])

    def plan_step(self, market: Market, outlook: Outlook, *, start: float, since: float) -> LinearPlan:
        """What stays the same from `since` to the step's end is in atoms. Each other flow has a window."""
        atoms, flows, end = [], [], outlook.now
        for e, (fixed, floating) in enumerate(zip(self.fixed, self.floating)):
            is_kept = fixed.payment > end + SAME_TIME
            is_settled = (floating.fixing < since + SAME_TIME) | (
                _is_delayed(floating) & (floating.fixing > end - SAME_TIME)
            )
            stays = is_settled & (floating.payment > end + SAME_TIME)
            atoms.append(self._atoms(e, market.currencies[e], outlook, is_kept[None], stays[None]))
            flows.append(self._flows(e, market.currencies[e], outlook, ~is_kept, ~stays, start, since))
        windows = np.concatenate([part.windows for part in flows])
        if len(windows) <= _SINGLE_FLOWS:
            plan = _joined(atoms, flows)
            amounts = np.vstack([p.weights.toarray() if sparse.issparse(p.weights) else p.weights for p in flows])
            weights = np.concatenate([plan.weights, amounts.T[None]], axis=2, dtype=np.float32)
            return replace(plan, weights=weights, windows=windows)
        amounts = sparse.vstack([sparse.csr_array(part.weights) for part in flows], format="csr")
        own, on_atoms = _interpolated(market, outlook, flows)
        currency = np.concatenate([np.full(len(part.constant), part.currency) for part in flows])
        return replace(_joined(atoms, own), events=Events.of(windows, currency, on_atoms, amounts))

    def _atoms(self, e: int, currency: Currency, outlook: Outlook, bonds: Mask, coupons: Mask) -> _Rows:
        """From the ledgers' rows that count in each view, [view, row]. The first atom is the constant."""
        fixed, floating, sets = self.fixed[e], self.floating[e], self.fixed[e].amounts.shape[1]
        bond_rows, coupon_rows = np.flatnonzero(bonds.any(0)), np.flatnonzero(coupons.any(0))
        if not len(bond_rows) and not len(coupon_rows):
            return _Rows(e, [NOW], np.zeros((0, 1)), np.zeros(0), np.zeros((len(bonds), sets, 0)))
        fixing, end, payment = (np.append(a[bond_rows], b[coupon_rows]) for a, b in zip(fixed.times, floating.times))
        is_set = (fixing < outlook.now - SAME_TIME) & (np.arange(len(fixing)) >= len(bond_rows))
        flows = exponentials(currency, outlook, (fixing, end, payment), is_set, merged=outlook.now == outlook.dates[0])
        states, chosen = interpolation_points(currency, outlook, flows)
        prices = np.exp(flows.level)[:, None] * np.hstack(
            [np.ones((len(fixing), 1)), np.expm1(flows.exponents @ states.T)]
        )
        always = int(bonds.all(0).sum())  # the later bonds count in every view
        near = len(bond_rows) - always
        common = fixed.from_row(len(fixed.payment) - always).T @ prices[near : len(bond_rows)]
        near_amounts, notionals = fixed.matrix[bond_rows[:near]].T, floating.matrix[coupon_rows].T
        values = np.array(
            [
                common
                + near_amounts @ (prices[:near] * counted[bond_rows[:near], None])
                + notionals @ (prices[len(bond_rows) :] * running[coupon_rows, None])
                for counted, running in zip(bonds, coupons)
            ]
        )
        basis = np.expm1(states @ flows.exponents[chosen].T)
        weights = np.linalg.solve(basis, values[..., 1:].reshape(len(bonds) * sets, len(chosen)).T).T
        values[..., 1:] = weights.reshape(len(bonds), sets, len(chosen))
        exponents = np.vstack([np.zeros(len(flows.variables)), flows.exponents[chosen]])
        return _Rows(e, flows.variables, exponents, (np.arange(len(exponents)) == 0).astype(float), values)

    def _flows(
        self, e: int, currency: Currency, outlook: Outlook, bonds: Mask, coupons: Mask, start: float, since: float
    ) -> _Rows:
        """Those of these rows that count at some time after `since`, each with its window."""
        fixed, floating, end = self.fixed[e], self.floating[e], outlook.now
        counts_today = since <= 0 and outlook.include_due  # a margin call before today is made today
        paid = np.flatnonzero(bonds & is_outstanding(fixed.payment, since, counts_today))
        changing = coupons & (floating.payment > since + SAME_TIME) & (floating.fixing < end - SAME_TIME)
        running = np.flatnonzero(changing)
        unset = np.flatnonzero(changing & _is_delayed(floating) & (floating.fixing > since + SAME_TIME))
        rows = np.append(unset, running)
        if not len(paid) and not len(rows):
            nothing = np.zeros((0, fixed.amounts.shape[1]))
            return _Rows(e, [NOW], np.zeros((0, 1)), np.zeros(0), nothing, np.zeros((0, 2)))
        fixing, ends, payment = (np.append(a[paid], b[rows]) for a, b in zip(fixed.times, floating.times))
        is_set = np.arange(len(fixing)) >= len(paid) + len(unset)
        flows: Exponentials = exponentials(currency, outlook, (fixing, ends, payment), is_set, merged=False)
        windows = (np.stack([np.where(is_set, fixing, -OPEN), np.where(is_set, payment, fixing)], 1) - start) / (
            end - start
        )
        windows[fixing < SAME_TIME, 1] += 1e-4
        parts, prices = [fixed.matrix[paid], floating.matrix[rows]], np.exp(flows.level)
        if any(map(sparse.issparse, parts)):
            weights = sparse.vstack(list(map(sparse.csr_array, parts)), format="csr")
            weights.data *= np.repeat(prices, np.diff(weights.indptr))
        else:
            weights = np.vstack(parts) * prices[:, None]
        return _Rows(e, flows.variables, flows.exponents, np.ones(len(fixing)), weights, windows)


def _is_delayed(coupons: Ledger) -> Mask:
    """A coupon that is paid at its period's end stands among the bonds until it is set. A delayed one does not."""
    return coupons.payment > coupons.end + SAME_TIME


def _notionals(coupons: Ledger, sets: int) -> Ledger:
    """Interest is the notional grown at the coupon's rate, less the notional itself.

    Until it is set, a grown notional that is paid at its period's end is worth the notional at the fixing. So along
    a leg these amounts cancel, and leave one at each end.
    """
    prompt = np.flatnonzero(~_is_delayed(coupons))
    sides = [(coupons.fixing[prompt], coupons.amounts[prompt]), (coupons.payment, -coupons.amounts)]
    netted = Ledger.merged([Ledger(time, time, time, amounts) for time, amounts in sides], sets)
    return netted.without_zeros(below=1e-14 * np.abs(coupons.amounts.data).max(initial=0.0))


def _interpolated(market: Market, outlook: Outlook, flows: list[_Rows]) -> tuple[list[_Rows], Floats]:
    """As many atoms for each currency, the constant first; and the flows' weights on their own, [flow, atom]."""
    fits = []
    for part in flows:
        single, currency = Exponentials(part.constant, part.exponents, part.variables), market.currencies[part.currency]
        states, chosen = interpolation_points(currency, outlook, single, inside=True)
        values = np.expm1(states @ part.exponents.T)
        fits.append((part.exponents[chosen], np.linalg.solve(values[:, chosen], values).T))
    # A multiple of 8 fills a CPU's vectors.
    each, atoms, on_atoms = (8 + max(len(exponents) for exponents, _ in fits)) // 8 * 8, [], []
    for part, (exponents, weights) in zip(flows, fits):
        padding = (1, each - 1 - len(exponents))
        atoms.append(replace(part, exponents=np.pad(exponents, (padding, (0, 0))), constant=np.eye(each)[0]))
        on_atoms.append(np.pad(weights, ((0, 0), padding)) + np.eye(each)[0])
    return atoms, np.concatenate(on_atoms)


def _joined(atoms: list[_Rows], flows: list[_Rows]) -> LinearPlan:
    """With the weights of the `atoms` alone. `flows` are given, for every currency, only inside a step."""
    parts = atoms + flows
    variables = sorted({variable for part in parts for variable in part.variables})  # `now` sorts first
    exponents = np.zeros((sum(len(part.constant) for part in parts), len(variables)))
    for first, part in zip(np.cumsum([0, *(len(part.constant) for part in parts)]), parts):
        exponents[first : first + len(part.constant), list(map(variables.index, part.variables))] = part.exponents
    is_read = exponents.any(0) | (np.arange(len(variables)) == 0)
    variables, exponents = [v for v, read in zip(variables, is_read) if read], exponents[:, is_read]
    weights = np.concatenate([part.weights for part in atoms], axis=2, dtype=np.float32)
    if flows:
        variables, exponents = [*variables, VARIANCE], np.hstack([exponents, exponents[:, :1] ** 2 / 2])
    currency = np.concatenate([np.full(len(part.constant), part.currency) for part in parts])
    constant = np.concatenate([part.constant for part in parts])
    return LinearPlan(tuple(variables), currency, constant, exponents, weights)
