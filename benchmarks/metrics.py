"""All four metrics on the paper's case: their cost over the CVA's, and their errors at N = 256 and N = 1."""

from benchmarks.measure import command, errors, run


def main() -> None:
    plain, alone = run()
    for draws in (1024, 1):  # FVA, EC and KVA take at most 256 of them
        usage, result = run("metrics=[cva,fva,ec,kva]", f"draws={draws}", "twin.steps=[5,25,50,70]")
        print(f"N={draws}: {usage.seconds:.0f} s, {usage.seconds / plain.seconds:.1f} times {plain.seconds:.0f} s")
        print(f"  {usage.gigabytes:.2f} GB; today:", {m: result.summary[m] for m in ("cva", "fva", "ec", "kva")})
        profile = result.profile()
        same = profile.filter([metric == "cva" for metric in profile["metric"].to_pylist()]).equals(alone.profile())
        print("  the CVA's profile is the default run's:", same)
        command("validate", f"run={result.location}", "method=nested", "steps=[50]", "states=256")
        for metric in ("cva", "fva", "ec", "kva"):
            for method in ("twin", "nested"):
                print(f"  {metric} {method}:", errors(result.validation().to_pylist(), metric=metric, method=method))
        print(
            "  raw nested:",
            {
                r["metric"]: (r["raw_error"], r["noise"])
                for r in result.validation().to_pylist()
                if r["method"] == "nested"
            },
        )
        rates = [row for row in result.folder.read_table("exceedance.parquet").to_pylist() if row["method"] == "twin"]
        for step in sorted({row["step"] for row in rates}):
            print(
                f"  VaR exceeded at step {step}:",
                *(f"{row['rate']:.2%}" for row in rates if row["step"] == step),
                flush=True,
            )
