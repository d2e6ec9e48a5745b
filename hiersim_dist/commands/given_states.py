"""The states that `predict` is given, in the simulator's terms."""

from dataclasses import dataclass

import numpy as np

from hiersim_dist import limits
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.inputs.states import States
from hiersim_dist.model.exercise import EXERCISED, NEVER, Decisions
from hiersim_dist.model.market import SAME_TIME
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.job import XvaJob

_RANGES = {"rate": {"low": -1.0, "high": 2.0}, "fx": {"low": 1e-12, "high": 1e12}}
Needs = dict[tuple[str, int, int], Mask]  # the rows that read each (kind of past, how far back, currency)


@dataclass(frozen=True)
class GivenStates:
    """With the row last."""

    rates: Floats  # [dates back, currency, row]: x
    log_fx: Floats  # likewise
    within: dict[str, Floats]  # the other kinds of State.past, each [steps back, currency, row]
    credit: Floats
    alive: np.ndarray
    balances: list[Floats]  # by margin group


def read_states(states: States, steps: Ints, job: XvaJob) -> GivenStates:
    case, market, times, needs = job.case, job.case.market, job.times, _needs(job.case, steps)
    names = [currency.name for currency in market.currencies]
    lagged = {
        (kind, back, e): f"{'rate' if kind == 'rate' else 'fx'}.{names[e]}.lag{back}"
        for kind, back, e in sorted(needs)
        if kind in ("rate", "log_fx") and back
    }
    rate_names, fx_names = [f"rate.{name}" for name in names], [f"fx.{name}" for name in names[1:]]
    credits = [*range(len(market.clients)), *(c for metric in job.metrics for c in metric.credits(market))]
    random = {c: market.credit_factors[c] for c in credits if market.credits[c].cir.vol}
    default_names = [f"defaulted.{client.name}" for client in market.clients]
    held_names = [[f"collateral.{case.netting_sets[s].name}" for s in group.sets] for group in case.margins]
    states.require([*rate_names, *fx_names, *random.values(), *default_names, *lagged.values(), *sum(held_names, [])])

    shifts = np.array([currency.shift(times) for currency in market.currencies])
    rates, log_fx = (np.zeros((case.history.get(kind, 0) + 1, len(names), len(steps))) for kind in ("rate", "log_fx"))
    rates[0] = states.numbers(rate_names, **_RANGES["rate"]) - shifts[:, steps]  # type: ignore[arg-type]
    log_fx[:] = np.log([currency.spot for currency in market.currencies])[:, None]
    log_fx[0, 1:] = np.log(states.numbers(fx_names, **_RANGES["fx"]).clip(1e-12))  # type: ignore[arg-type]
    for (kind, back, e), name in lagged.items():
        rows = needs[kind, back, e]
        if kind == "rate":
            rates[back, e, rows] = _cells(states, name, rows) - shifts[e, steps[rows] - back]
        else:
            log_fx[back, e, rows] = np.log(_cells(states, name, rows))
    credit = np.array([item.cir.moments(times)[0] for item in market.credits])[:, steps]
    intensities = states.numbers(list(random.values()), low=0, high=50)
    credit[list(random)] = intensities - case.scheme.intensity_shift[steps][:, list(random)].T
    within, alive = _within_steps(states, steps, case, needs, rates, log_fx), ~states.flags(default_names)
    balances = [states.numbers(own, low=-limits.AMOUNT, high=limits.AMOUNT) for own in held_names]
    if case.decisions:
        within[EXERCISED] = _exercised(states, times[steps], case.decisions, needs)[None]
    states.table.raise_problems()
    return GivenStates(rates, log_fx, within, credit, alive, balances)


def _needs(case: Case, steps: Ints) -> Needs:
    """What lies at or before today is known, and no row needs it."""
    needs: Needs = {}
    for step, plans in case.plans.items():
        for kind, back, e in set().union(*(plan.observed() for plan in plans)):
            if back < step:
                needs.setdefault((kind, back, e), np.zeros(len(steps), bool))[steps == step] = True
    return needs


def _exercised(states: States, times: Floats, decisions: Decisions, needs: Needs) -> Floats:
    """[option, row], from the number of the exercise date on which each was, among those from today on."""
    found = np.full((len(decisions.names), len(times)), NEVER)
    wanted = {option: f"exercised.{decisions.names[option]}" for kind, _, option in sorted(needs) if kind == EXERCISED}
    states.require(list(wanted.values()))
    for option, name in wanted.items():
        rows, dates = (
            needs[EXERCISED, 0, option],
            np.array([NEVER, *decisions.time[decisions.option == option], np.inf]),
        )
        number = states.counts(name, rows).clip(0, len(dates) - 1) * rows
        is_early = (number > 0) & (dates[number] > times + SAME_TIME)
        states.table.reject(is_early, states.name(name), "{} is an exercise date that has not come by that step")
        found[option] = dates[number]
    return found


def _cells(states: States, name: str, rows: Mask) -> Floats:
    limit = _RANGES[name.partition(".")[0]]
    return np.asarray(
        states.numbers([name], low=limit["low"], high=limit["high"], rows=rows)[0, rows].clip(limit["low"])
    )


def _within_steps(
    states: States, steps: Ints, case: Case, needs: Needs, rates: Floats, log_fx: Floats
) -> dict[str, Floats]:
    """From the optional columns for what happened between two dates. Without one, that is its mean given the dates."""
    columns = {"residual": "rate.{}.mid{}", "integral": "rate.{}.mean{}", "fx_residual": "fx.{}.mid{}"}
    found = {kind: np.zeros((depth, *rates.shape[1:])) for kind, depth in case.history.items() if kind in columns}
    for (kind, back, e), needed in needs.items():
        if kind not in columns:
            continue
        currency = case.market.currencies[e]
        if not (rows := needed & states.given(name := columns[kind].format(currency.name, back + 1))).any():
            continue
        start, end = (case.grid.times[steps[rows] - lag] for lag in (back + 1, back))
        given, middle = _cells(states, name, rows), (start + end) / 2
        if kind == "fx_residual":
            found[kind][back, e, rows] = 2 * np.log(given) - log_fx[back : back + 2, e, rows].sum(0)
            continue
        if kind == "integral":
            on_start, on_end, _ = currency.integral_bridge(start, start, end, end)
            own, scale = (
                given * (end - start) - currency.shift_integral(end) + currency.shift_integral(start),
                np.ones(()),
            )
        else:
            constant, on_start, on_end, variance = currency.bridge(start, middle, end)
            own, scale = given - currency.shift(middle) - constant, np.sqrt(currency.variance(start, end) / variance)
        found[kind][back, e, rows] = scale * (own - on_start * rates[back + 1, e, rows] - on_end * rates[back, e, rows])
    return found
