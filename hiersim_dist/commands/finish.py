"""The last steps of any job that writes a run folder."""

import math
from typing import Any

from hiersim_dist import notices
from hiersim_dist.errors import GateError, HiersimError
from hiersim_dist.progress import Stopwatch
from hiersim_dist.report.run_page import write_run_page
from hiersim_dist.store.runfolder import SUMMARY, Run, RunFolder, versions
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import ExposureSums


def write_exposure(folder: RunFolder, case: Case, sums: ExposureSums) -> dict[str, Any]:
    """Writes the profiles, and returns the summary's part on today's CVA and DVA."""
    if not math.isfinite(sums.profile.sum() + sums.losses.sum()):
        raise HiersimError("the simulated values overflow; check the vols, the notionals and the horizon")
    clients = [client.name for client in case.market.clients]
    folder.write_table("exposure.parquet", sums.table(clients, case.grid.times))
    return {"currency": case.market.currencies[0].name, **sums.summary(clients)}


def finish(folder: RunFolder, results: dict[str, Any], clock: Stopwatch) -> Run:
    """summary.json comes last, because it marks the run as finished."""
    record = folder.record()
    summary = {
        "format_version": record["format_version"],
        **results,
        "paths": record["settings"]["paths"],
        "seed": record["settings"]["seed"],
        "input_hashes": {role: item["sha256"] for role, item in record["inputs"].items()},
        "versions": versions(),
        "warnings": notices.so_far(),
    }
    with clock("report"):
        write_run_page(folder, summary | {"seconds": clock.seconds()})
    folder.write_json(SUMMARY, summary | {"seconds": clock.seconds()})
    return Run(folder.location)


def gate(rows: list[dict[str, Any]], max_error: float | None, folder: RunFolder) -> None:
    """A value that is not finite fails, with or without `max_error`."""
    for row in rows:
        if not math.isfinite(row["error"]):
            cause = f"the {row['metric']} error at step {row['step']} is not a finite number"
            raise GateError(
                f"{cause}, so its learned values cannot be used; the results are in {folder}", folder.location
            )
    worst = max(rows, key=lambda row: row["error"], default=None)
    if max_error is not None and worst and worst["error"] > max_error:
        bound = "" if worst["resolved"] else "up to "
        raise GateError(
            f"the {worst['metric']} error at step {worst['step']} is {bound}{worst['error']:.2%}, "
            f"above max_error={max_error:g}; the results are in {folder}",
            folder.location,
        )
