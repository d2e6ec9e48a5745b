"""All four metrics on the paper's case: their cost over the CVA's, and their errors by the number of draws."""

from benchmarks.measure import command, errors, run
from hiersim_dist.store.runfolder import Run

METRICS = ("cva", "fva", "ec", "kva")
AS_PUBLISHED = ("default_time=next_date", "sequence=random", "views=0")
DRAWS = {"the default draws": [], "N=1": ["draws=1"], "N=256": ["draws=256", "joint_draws=256"]}


def print_errors(result: Run) -> None:
    command("validate", f"run={result.location}", "method=nested", "steps=[50]", "states=256", "inner=4096")
    rows = result.validation().to_pylist()
    for row in (row for row in rows if row["method"] == "nested"):
        print(f"  {row['metric']} nested: {errors([row])}; raw {row['raw_error']:.2%} with noise {row['noise']:.2%}")
        print(f"  {row['metric']} twin:", errors(rows, metric=row["metric"], method="twin"))
    rates = result.folder.read_table("exceedance.parquet").to_pylist()
    for method, step in sorted({(row["method"], row["step"]) for row in rates}):
        chosen = (f"{row['rate']:.2%}" for row in rates if (row["method"], row["step"]) == (method, step))
        print(f"  VaR exceeded, overall and by fifth, {method} step {step}:", *chosen, flush=True)


def main() -> None:
    plain, alone = run(*AS_PUBLISHED)
    for name, draws in DRAWS.items():
        usage, result = run(f"metrics=[{','.join(METRICS)}]", *draws, *AS_PUBLISHED, "twin.steps=[5,20,35,50,60,70]")
        print(f"{name}: {usage.seconds:.0f} s, {usage.seconds / plain.seconds:.1f} times {plain.seconds:.0f} s")
        print(f"  {usage.gigabytes:.2f} GB, {result.summary['seconds']}")
        print("  today:", {metric: result.summary[metric] for metric in METRICS})
        if not draws:
            profile = result.profile()
            cva = profile.filter([metric == "cva" for metric in profile["metric"].to_pylist()])
            print("  the CVA's profile is the default run's:", cva.equals(alone.profile()))
        print_errors(result)
