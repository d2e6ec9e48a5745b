"""`hiersim predict`. It runs in this process, without Ray."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist import limits
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.commands.prepare import reopen
from hiersim_dist.errors import HiersimError
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.states import States
from hiersim_dist.model.rates import decayed
from hiersim_dist.pricing.valuer import REACH
from hiersim_dist.settings import PredictSettings
from hiersim_dist.store.export import Export
from hiersim_dist.store.folder import parquet_bytes
from hiersim_dist.store.runfolder import Run
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.extrapolation import fx_outside, intensities_outside, rates_outside
from hiersim_dist.xva.job import XvaJob


@dataclass(frozen=True)
class _Given:
    """States in the simulator's terms, with the row last."""

    rates: Floats  # [lag, currency, row]: x
    residuals: Floats  # [steps back, currency, row]
    log_fx: Floats
    credit: Floats
    alive: np.ndarray
    balances: list[Floats]  # by margin group


def predict(settings: PredictSettings | None = None, /, **changes: Any) -> pa.Table:
    """The states with the learned values at each. `states` is a file or a pyarrow Table."""
    given_table = changes.get("states") if isinstance(changes.get("states"), pa.Table) else None
    settings = PredictSettings.of(settings, **changes | ({} if given_table is None else {"states": "states"}))
    export = Export(settings.out) if settings.out else None
    run = Run(settings.run)
    prepared = reopen(run)
    names = [client.name for client in prepared.market.clients] + [item.name for item in prepared.book.netting_sets]
    if given_table is None:
        states = States(Source.read(settings.states, limit=limits.TABLE_BYTES), settings, names)
    else:
        states = States(Source(settings.states, parquet_bytes(given_table)), settings, names)
    steps = states.steps(prepared.settings.steps)
    job = prepared.job(only=np.unique(steps).tolist() or [0])
    case, given = job.case, _read(states, steps, job)
    # A row's cube is chosen by that row alone, so no row depends on another.
    reach, results = _reach(given, steps, case), _evaluate(run, job, given, steps, np.zeros(0, np.int64))
    for width in np.unique(reach).tolist():
        rows = np.flatnonzero(reach == width)
        own = job if width == REACH else prepared.job(only=np.unique(steps[rows]).tolist(), reach=width)
        for name, values in _evaluate(run, own, given, steps, rows).items():
            results[name][rows] = values[rows]
    results["extrapolated"] |= _is_outside(given, steps, case)
    _report(states, results)
    table = states.with_columns(results)
    if export:
        export.write(table)
    return table


def _report(states: States, results: dict[str, np.ndarray]) -> None:
    for name, values in results.items():
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            cause = (
                "the state is far outside the training range"
                if results["extrapolated"][bad[0]]
                else "its model is damaged"
            )
            raise HiersimError(f"{states.table.place(bad[0])}: the learned {name} is not a finite number, as {cause}")
    cause = "this state is far outside those that the run trained on, so its values mean little; see `extrapolated`"
    states.table.warn(results["extrapolated"], "step", lambda row: cause)


def _read(states: States, steps: np.ndarray, job: XvaJob) -> _Given:
    case, market, times = job.case, job.case.market, job.times
    # A lag is needed on the rows whose date has a running coupon that was set that long ago, but after today.
    read: dict[str, dict[tuple[int, int], Mask]] = {"rate": {}, "residual": {}}
    for step, plans in case.plans.items():
        for kind, back, e in set().union(*(plan.observed() for plan in plans)):
            if back < step:
                read[kind].setdefault((back, e), np.zeros(len(steps), bool))[steps == step] = True
    lags = read["rate"]
    lag_names = {(lag, e): f"rate.{market.currencies[e].name}.lag{lag}" for lag, e in sorted(lags)}
    rate_names = [f"rate.{currency.name}" for currency in market.currencies]
    fx_names = [f"fx.{currency.name}" for currency in market.currencies[1:]]
    credits = [*range(len(market.clients)), *(c for metric in job.metrics for c in metric.credits(market))]
    random = {c: market.credit_factors[c] for c in credits if market.credits[c].cir.vol}
    default_names = [f"defaulted.{client.name}" for client in market.clients]
    held_names = [[f"collateral.{case.netting_sets[s].name}" for s in group.sets] for group in case.margins]
    states.require(
        [*rate_names, *fx_names, *random.values(), *default_names, *lag_names.values(), *sum(held_names, [])]
    )

    shifts = np.array([currency.shift(times) for currency in market.currencies])
    rates = np.zeros((case.history[0] + 1, len(rate_names), len(steps)))
    rates[0] = states.numbers(rate_names, low=-1, high=2) - shifts[:, steps]
    for (lag, e), name in lag_names.items():
        (rate,) = states.numbers([name], low=-1, high=2, rows=lags[lag, e])
        rates[lag, e] = np.where(lags[lag, e], rate - shifts[e, np.maximum(steps - lag, 0)], 0.0)
    residuals = _residuals(states, steps, case, rates, read["residual"])
    credit = np.array([item.cir.moments(times)[0] for item in market.credits])[:, steps]
    intensities = states.numbers(list(random.values()), low=0, high=50)
    credit[list(random)] = intensities - case.scheme.intensity_shift[steps][:, list(random)].T
    fx = states.numbers(fx_names, low=1e-12, high=1e12)
    alive = ~states.flags(default_names)
    balances = [states.numbers(names, low=-limits.AMOUNT, high=limits.AMOUNT) for names in held_names]
    states.table.raise_problems()
    return _Given(rates, residuals, np.log(np.vstack([np.ones(len(steps)), fx])), credit, alive, balances)


def _residuals(states: States, steps: Ints, case: Case, rates: Floats, read: dict[tuple[int, int], Mask]) -> Floats:
    """From the optional rate halfway through each earlier step. Without it, that rate is its mean given the dates."""
    residuals = np.zeros((case.history[1], *rates.shape[1:]))
    for (back, e), needed in read.items():
        currency = case.market.currencies[e]
        name = f"rate.{currency.name}.mid{back + 1}"
        if (rows := needed & states.given(name)).any():
            start, end = (case.grid.times[steps[rows] - lag] for lag in (back + 1, back))
            middle, (rate,) = (start + end) / 2, states.numbers([name], low=-1, high=2, rows=rows)
            constant, on_start, on_end, variance = currency.bridge(start, middle, end)
            mean = (
                currency.shift(middle) + constant + on_start * rates[back + 1, e, rows] + on_end * rates[back, e, rows]
            )
            whole = currency.vol**2 * decayed(2 * currency.reversion, end - start)
            residuals[back, e, rows] = (rate[rows] - mean) * np.sqrt(whole / variance)
    return residuals


def _reach(given: _Given, steps: np.ndarray, case: Case) -> Floats:
    """[row]: how many standard deviations of the rates its cube covers. Today's values need no cube."""
    needed, times = np.zeros(len(steps)), case.grid.times
    for lag, rates in enumerate(given.rates):
        then = times[np.maximum(steps - lag, 0)]
        deviations = np.sqrt([currency.covariance(then, then) + 1e-10 for currency in case.market.currencies])
        needed = np.maximum(needed, (np.abs(rates) / deviations).max(0) * (then > 0))
    return REACH * np.select([needed <= REACH, needed <= 2 * REACH], [1.0, 2.0], 4.0)


def _is_outside(given: _Given, steps: np.ndarray, case: Case) -> Mask:
    market, times = case.market, case.grid.times[steps]
    outside = fx_outside(market, times, given.log_fx) | intensities_outside(market, times, given.credit)
    for lag, rates in enumerate(given.rates):
        then = case.grid.times[np.maximum(steps - lag, 0)]
        outside |= rates_outside(market, then, np.where(rates == 0, [c.mean(then) for c in market.currencies], rates))
    return outside


def _evaluate(run: Run, job: XvaJob, given: _Given, steps: np.ndarray, among: np.ndarray) -> dict[str, np.ndarray]:
    """A column for each result, filled in on the rows `among`."""
    import torch

    from hiersim_dist.learning.model import from_bytes
    from hiersim_dist.simulation.simulator import as_float32
    from hiersim_dist.simulation.state import State
    from hiersim_dist.xva.scene import Snapshot

    device = torch.device("cpu")
    process = job.on(device)
    by_client = {side: [f"{side}.{c.name}" for c in job.case.market.clients] for side in process.sides_by_client}
    results = {name: np.zeros(len(steps)) for name in [*job.targets, *sum(by_client.values(), [])]}
    results["extrapolated"] = np.zeros(len(steps), bool)
    for step in np.unique(steps[among]).tolist():
        models, chosen = from_bytes(run.folder.model_bytes(step), device), among[steps[among] == step]
        for first in range(0, len(chosen), process.engine.block):
            rows = chosen[first : first + process.engine.block]
            rates, residuals, log_fx, credit, *held = (
                as_float32(values[..., rows], device)
                for values in (given.rates, given.residuals, given.log_fx, given.credit, *given.balances)
            )
            state = State(
                step,
                torch.cat([rates[0], log_fx]),
                tuple(rates[1:]),
                tuple(residuals),
                credit,
                torch.zeros_like(credit),
            )
            scene = process.engine.price(Snapshot(state, tuple((balance,) for balance in held)), ahead=True)
            alive = torch.from_numpy(given.alive[:, rows])
            for metric, values in process.values(models, scene, alive[:, None]).items():
                results[metric][rows] = values[0].numpy()
            results["extrapolated"][rows] = process.is_beyond_training(models, scene, alive).numpy()
            for side, names in by_client.items():
                for name, values in zip(names, process.client_values(models, scene, side) * alive):
                    results[name][rows] = values.numpy()
    return results
