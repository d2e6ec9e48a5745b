"""The published method at N = 256 and N = 1, as whole runs, against twins and nested Monte Carlo."""

from benchmarks.measure import command, errors, run


def main() -> None:
    for draws in (256, 1):
        usage, result = run("preset=published", f"draws={draws}", "twin.steps=[50]", "threads=1")
        command("validate", f"run={result.location}", "method=nested", "steps=[50]", "inner=512")
        rows = result.validation().to_pylist()
        print(
            f"N={draws}: {usage.seconds:.0f} s, {usage.gigabytes:.2f} GB; twin {errors(rows, method='twin')}; ", end=""
        )
        print(f"nested {errors(rows, method='nested')}, point-wise {rows[0]['pointwise_error']:.1%}", flush=True)
