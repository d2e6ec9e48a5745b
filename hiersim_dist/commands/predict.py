"""`hiersim predict`. It runs in this process, without Ray."""

from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist import limits
from hiersim_dist.arrays import Floats, Mask
from hiersim_dist.commands.given_states import GivenStates, read_states
from hiersim_dist.commands.prepare import reopen
from hiersim_dist.errors import HiersimError
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.states import States
from hiersim_dist.pricing.valuer import REACH
from hiersim_dist.settings import PredictSettings
from hiersim_dist.store.export import Export
from hiersim_dist.store.folder import parquet_bytes
from hiersim_dist.store.runfolder import Run
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.extrapolation import fx_outside, intensities_outside, rates_outside
from hiersim_dist.xva.job import XvaJob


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
    case, given = job.case, read_states(states, steps, job)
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


def _reach(given: GivenStates, steps: np.ndarray, case: Case) -> Floats:
    """[row]: how many standard deviations of the rates its cube covers. Today's values need no cube."""
    needed, times = np.zeros(len(steps)), case.grid.times
    for lag, rates in enumerate(given.rates):
        then = times[np.maximum(steps - lag, 0)]
        deviations = np.sqrt([currency.covariance(then, then) + 1e-10 for currency in case.market.currencies])
        needed = np.maximum(needed, (np.abs(rates) / deviations).max(0) * (then > 0))
    return REACH * np.select([needed <= REACH, needed <= 2 * REACH], [1.0, 2.0], 4.0)


def _is_outside(given: GivenStates, steps: np.ndarray, case: Case) -> Mask:
    market, times = case.market, case.grid.times[steps]
    outside = fx_outside(market, times, given.log_fx[0]) | intensities_outside(market, times, given.credit)
    for lag, rates in enumerate(given.rates):
        then = case.grid.times[np.maximum(steps - lag, 0)]
        outside |= rates_outside(market, then, np.where(rates == 0, [c.mean(then) for c in market.currencies], rates))
    return outside


def _evaluate(run: Run, job: XvaJob, given: GivenStates, steps: np.ndarray, among: np.ndarray) -> dict[str, np.ndarray]:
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
            rates, log_fx, credit, *held = (
                as_float32(values[..., rows], device)
                for values in (given.rates, given.log_fx, given.credit, *given.balances)
            )
            past = {kind: tuple(as_float32(values[..., rows], device)) for kind, values in given.within.items()}
            past |= {"rate": tuple(rates[1:]), "log_fx": tuple(log_fx[1:])}
            state = State(step, torch.cat([rates[0], log_fx[0]]), past, credit, torch.zeros_like(credit))
            scene = process.engine.price(Snapshot(state, tuple((balance,) for balance in held)), ahead=True)
            alive = torch.from_numpy(given.alive[:, rows])
            for metric, values in process.values(models, scene, alive[:, None]).items():
                results[metric][rows] = values[0].numpy()
            results["extrapolated"][rows] = process.is_beyond_training(models, scene, alive).numpy()
            for side, names in by_client.items():
                for name, values in zip(names, process.client_values(models, scene, side) * alive):
                    results[name][rows] = values.numpy()
    return results
