"""`hiersim predict`. It runs in this process, without Ray."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist import limits
from hiersim_dist.arrays import Floats, Mask
from hiersim_dist.commands.prepare import Prepared, reopen
from hiersim_dist.errors import HiersimError
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.states import States
from hiersim_dist.pricing.plan import REACH
from hiersim_dist.settings import PredictSettings, RunSettings
from hiersim_dist.store.export import Export
from hiersim_dist.store.folder import parquet_bytes
from hiersim_dist.store.runfolder import Run
from hiersim_dist.xva.case import Case, build_case
from hiersim_dist.xva.extrapolation import fx_outside, intensities_outside, rates_outside
from hiersim_dist.xva.job import XvaJob


@dataclass(frozen=True)
class _Given:
    """States in the simulator's terms, with the row last."""

    rates: Floats  # [lag, currency, row]: x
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
    case = build_case(prepared.market, prepared.book, prepared.settings, only=np.unique(steps).tolist() or [0])
    given = _read(states, steps, case, prepared.settings)
    # A row's cube is chosen by that row alone, so no row depends on another.
    reach, results = _reach(given, steps, case), _evaluate(run, prepared, case, given, steps, np.zeros(0, np.int64))
    for width in np.unique(reach).tolist():
        rows = np.flatnonzero(reach == width)
        dates = np.unique(steps[rows]).tolist()
        own = (
            case
            if width == REACH
            else build_case(prepared.market, prepared.book, prepared.settings, only=dates, reach=width)
        )
        for name, values in _evaluate(run, prepared, own, given, steps, rows).items():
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


def _read(states: States, steps: np.ndarray, case: Case, settings: RunSettings) -> _Given:
    market, times = case.market, case.grid.times
    # A lag is needed on the rows whose date has a running coupon that was set that long ago, but after today.
    lags: dict[tuple[int, int], np.ndarray] = {}
    for step, plan in case.plans.items():
        for atom, lag in zip(*np.nonzero(plan.exponents[:, 1:step])):
            lags.setdefault((lag + 1, plan.currency[atom]), np.zeros(len(steps), bool))[steps == step] = True
    lag_names = {(lag, e): f"rate.{market.currencies[e].name}.lag{lag}" for lag, e in sorted(lags)}
    rate_names = [f"rate.{currency.name}" for currency in market.currencies]
    fx_names = [f"fx.{currency.name}" for currency in market.currencies[1:]]
    random = {c: f"intensity.{client.name}" for c, client in enumerate(market.clients) if client.cir.vol}
    if set(settings.metrics) - {"cva"} and market.bank and market.bank.cir.vol:
        random[len(market.clients)] = "spread.bank"
    default_names = [f"defaulted.{client.name}" for client in market.clients]
    held_names = [[f"collateral.{case.netting_sets[s].name}" for s in group.sets] for group in case.margins]
    states.require(
        [*rate_names, *fx_names, *random.values(), *default_names, *lag_names.values(), *sum(held_names, [])]
    )

    shifts = np.array([currency.shift(times) for currency in market.currencies])
    rates = np.zeros((case.lags + 1, len(rate_names), len(steps)))
    rates[0] = states.numbers(rate_names, low=-1, high=2) - shifts[:, steps]
    for (lag, e), name in lag_names.items():
        (rate,) = states.numbers([name], low=-1, high=2, rows=lags[lag, e])
        rates[lag, e] = np.where(lags[lag, e], rate - shifts[e, np.maximum(steps - lag, 0)], 0.0)
    credit = np.array([item.cir.moments(times)[0] for item in market.credits])[:, steps]
    intensities = states.numbers(list(random.values()), low=0, high=50)
    credit[list(random)] = intensities - case.scheme.intensity_shift[steps][:, list(random)].T
    fx = states.numbers(fx_names, low=1e-12, high=1e12)
    alive = ~states.flags(default_names)
    balances = [states.numbers(names, low=-limits.AMOUNT, high=limits.AMOUNT) for names in held_names]
    states.table.raise_problems()
    return _Given(rates, np.log(np.vstack([np.ones(len(steps)), fx])), credit, alive, balances)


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


def _evaluate(
    run: Run, prepared: Prepared[RunSettings], case: Case, given: _Given, steps: np.ndarray, among: np.ndarray
) -> dict[str, np.ndarray]:
    """A column for each result, filled in on the rows `among`."""
    import torch

    from hiersim_dist.learning.model import from_bytes
    from hiersim_dist.simulation.simulator import State, as_float32
    from hiersim_dist.xva.engine import Snapshot

    device, settings = torch.device("cpu"), prepared.settings
    process = XvaJob(case, settings, run.summary["shared_sets"]).on(device)
    by_client = [f"cva.{client.name}" for client in case.market.clients] if settings.per_client else []
    results = {name: np.zeros(len(steps)) for name in [*process.job.targets, *by_client]}
    results["extrapolated"] = np.zeros(len(steps), bool)
    for step in np.unique(steps[among]).tolist():
        models, chosen = from_bytes(run.folder.model_bytes(step), device), among[steps[among] == step]
        for first in range(0, len(chosen), process.engine.block):
            rows = chosen[first : first + process.engine.block]
            rates, log_fx, credit, *held = (
                as_float32(values[..., rows], device)
                for values in (given.rates, given.log_fx, given.credit, *given.balances)
            )
            state = State(step, torch.cat([rates[0], log_fx]), tuple(rates[1:]), credit, torch.zeros_like(credit))
            scene = process.engine.price(Snapshot(state, tuple((balance,) for balance in held)), ahead=True)
            alive = torch.from_numpy(given.alive[:, rows])
            for metric, values in process.values(models, scene, alive[:, None]).items():
                results[metric][rows] = values[0].numpy()
            results["extrapolated"][rows] = process.is_beyond_training(models, scene, alive).numpy()
            if by_client and (terms := process.client_values(models, scene)) is not None:
                for name, values in zip(by_client, terms * alive):
                    results[name][rows] = values.numpy()
    return results
