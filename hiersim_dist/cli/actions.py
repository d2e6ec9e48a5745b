"""What each command calls, and what it prints on standard output."""

import sys
from collections.abc import Callable
from typing import Any

import hiersim_dist as api
from hiersim_dist import settings as s
from hiersim_dist.cli.config import Composed, build_problem
from hiersim_dist.cluster.environment import loading_libraries
from hiersim_dist.credentials import shown
from hiersim_dist.errors import HiersimError, InputError


def _amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or not value else f"{value:.4g}"


def _print_run(run: "api.Run") -> None:
    from hiersim_dist.store.runfolder import todays_values

    for metric, today in todays_values(run.summary).items():
        stderr = "" if today["stderr"] is None else f" (standard error {_amount(today['stderr'])})"
        print(f"{metric.upper()} today: {_amount(today['value'])} {run.summary.get('currency', '')}".rstrip() + stderr)
    if run.folder.has("validation.parquet"):
        _print_errors(run.validation().to_pylist())
    print(f"Run folder: {run.folder}")


def _print_errors(rows: list[dict[str, Any]]) -> None:
    print("Validated error (relative L2, with its 95% interval):")
    for row in rows:
        label = f"  {row['metric']} {row['method']}, step {row['step']:>3}, time {row['time']:>5.4g}:"
        bound, scope = "" if row["resolved"] else "at most ", ", one step" * row["one_step"]
        print(f"{label} {bound}{row['error']:.2%} [{row['low']:.2%}, {row['high']:.2%}]{scope}")
        if row.get("material_clients"):
            median, worst = (
                f"{row['median_client_error']:.2%}",
                f"{row['worst_client_error']:.2%} ({row['worst_client']})",
            )
            print(f"      {row['material_clients']:,} material clients: median {median}, worst {worst}")


def _print_table(table: Any, out: str | None) -> None:
    from hiersim_dist.store.export import csv_bytes

    sys.stdout.write(f"Wrote {len(table):,} rows to {shown(out)}\n" if out else csv_bytes(table).decode())


def _print_learned(work: Callable[[], "api.Run"]) -> None:
    try:
        _print_run(work())
    except api.GateError as error:
        _print_run(api.Run(error.location))
        raise


def run(settings: s.RunSettings) -> None:
    _print_learned(lambda: api.run(settings, progress=True))


def learn(settings: s.LearnSettings) -> None:
    problem = build_problem(settings.problem)
    _print_learned(lambda: api.learn(problem, settings, progress=True))


def study(settings: s.StudySettings) -> None:
    result = api.study(settings, progress=True)
    print(result.finding, f"Study folder: {shown(result.location)}", sep="\n")


def exposure(settings: s.ExposureSettings) -> None:
    _print_run(api.exposure(settings, progress=True))


def risk(settings: s.RiskSettings) -> None:
    _print_run(api.risk(settings, progress=True))


def price(settings: s.PriceSettings) -> None:
    _print_table(api.price(settings), settings.out)


def calibrate(settings: s.CalibrateSettings) -> None:
    fits = api.calibrate(settings)
    if settings.out:
        print(f"Fitted {len(fits):,} quotes. Folder: {shown(settings.out)}")
    else:
        _print_table(fits, None)


def predict(settings: s.PredictSettings) -> None:
    _print_table(api.predict(settings), settings.out)


def whatif(settings: s.WhatIfSettings) -> None:
    with loading_libraries():  # which is most of its time
        table = api.whatif(settings)
    _print_table(table, settings.out)


def validate(settings: s.ValidateSettings) -> None:
    _print_errors(api.validate(settings, progress=True).to_pylist())


def report(settings: s.ReportSettings) -> None:
    print(f"Report: {api.write_report(settings.run)}")


def generate(settings: s.GenerateSettings) -> None:
    print("Wrote", " ".join(f"{role}={shown(location)}" for role, location in api.generate(settings).items()))


def doctor(settings: s.DoctorSettings) -> None:
    rows = api.doctor(settings, progress=True).to_pylist()
    for node in dict.fromkeys(row["node"] for row in rows):
        print(node)
        for row in (row for row in rows if row["node"] == node):
            print(f"  {row['status']:<8} {row['check']:<11} {row['detail']}")
    if failed := sum(row["status"] == "failed" for row in rows):
        raise HiersimError(f"a run would not work: {failed} of {len(rows)} checks failed")
    print("A run would work.")


def sweep(command: str, jobs: list[Composed]) -> None:
    from hiersim_dist.commands.sweep import run_cells
    from hiersim_dist.progress import Progress

    if len({job.values["out"] for job in jobs}) > 1:
        raise InputError("a sweep has one out, in which each job gets a subfolder")
    cells = [(" ".join(job.swept), job.values) for job in jobs]
    outcome = run_cells(command, cells, out=jobs[0].values["out"], progress=Progress())
    for row in outcome.table.to_pylist():
        result = row["message"] or (
            f"CVA {_amount(row['cva'])}" if row["error"] is None else f"error {row['error']:.2%}"
        )
        print(f"{row['job']:>3}  {row['overrides']}: {row['status']}, {result}")
    print(f"Sweep folder: {outcome.folder}")
    outcome.raise_failures()
