"""A sweep's folder: sweep.json lists the jobs, each of which has a run folder named by its number."""

from typing import Any

import pyarrow as pa

from hiersim_dist.credentials import redacted
from hiersim_dist.store.folder import Folder
from hiersim_dist.store.runfolder import SUMMARY, Run

MANIFEST = "sweep.json"
_TEXT, _COUNT, _REAL = pa.string(), pa.int64(), pa.float64()
_SCHEMA = pa.schema(
    {"job": _COUNT, "overrides": _TEXT, "status": _TEXT, "message": _TEXT, "learner": _TEXT, "labels": _TEXT}
    | {"paths": _COUNT, "draws": _COUNT, "error": _REAL, "low": _REAL, "high": _REAL, "cva": _REAL}
    | dict.fromkeys(("seconds", "simulation_seconds", "training_seconds"), _REAL)
    | {"peak_memory": _COUNT}
)


def _row(folder: Folder, job: dict[str, Any]) -> dict[str, Any]:
    cell = folder.child(str(job["job"]))
    if not cell.has(SUMMARY):
        return job | {"status": "failed" if job["message"] else "unfinished"}
    run = Run(cell.location)
    seconds = run.summary["seconds"]
    row = job | {
        "status": "done",
        "message": None,
        "learner": run.settings.get("learner"),
        "labels": run.settings["labels"],
        "draws": run.summary.get("draws"),
        "cva": run.summary["cva"]["value"],
        "seconds": seconds["total"],
        "simulation_seconds": seconds.get("simulation"),
        "training_seconds": seconds.get("training"),
        "peak_memory": run.summary.get("memory", {}).get("peak"),
    }
    if cell.has("validation.parquet"):
        rows, profile = run.validation().to_pylist(), run.profile()
        first, times = profile["metric"][0].as_py(), profile["time"].to_pylist()
        twins = [r for r in rows if (r["metric"], r["method"]) == (first, "twin")]
        half = max(time for time in times if time <= max(times) / 2 + 1e-9)
        middle = min(twins, key=lambda r: abs(r["time"] - half))
        row |= {name: middle[name] for name in ("error", "low", "high")}
    return row


def listed_jobs(folder: Folder) -> list[dict[str, Any]]:
    """An earlier release may have saved a URI's login in these texts."""
    jobs = folder.read_json(MANIFEST)["jobs"]
    return [job | {key: redacted(job[key]) for key in ("overrides", "message") if job[key]} for job in jobs]


def sweep_table(folder: Folder) -> pa.Table:
    return pa.Table.from_pylist([_row(folder, job) for job in listed_jobs(folder)], _SCHEMA)
