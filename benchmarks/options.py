"""Rate options: against ORE at equal error, their cost a path as they grow, and the time to calibrate."""

import importlib.util
import random
from functools import partial
from pathlib import Path

import yaml

import hiersim_dist as hs
from benchmarks.measure import process_of, ratio, scratch, seconds
from benchmarks.peer import SETTINGS, compare, ours, write_case
from hiersim_dist.cluster import runtime
from hiersim_dist.inputs.synthetic import MAJORS
from hiersim_dist.settings import CASES, ClusterSettings
from tests.products.quantlib_market import as_csv

REPEATS = 3


def write_book(cash_options: int) -> dict[str, Path]:
    """The first 400 of `peer`'s swaps, 20 physical Bermudans, and so many caps and cash-settled Europeans."""
    files, generator = write_case(), random.Random(0)
    header, *lines = files["book"].read_text().splitlines()
    rows = [dict(zip(header.split(","), line.split(","))) for line in lines]
    for number, kind in enumerate(["bermudan"] * 20 + ["cap", "european"] * (cash_options // 2)):
        start = generator.randrange(1, 6) if kind == "bermudan" else generator.randrange(1, 36) / 5
        row = generator.choice(rows[:400]) | {"id": f"O{number}", "direction": generator.choice(["buy", "buy", "sell"])}
        row |= {
            "start": start,
            "maturity": round(start + generator.randint(2, int(10 - start)), 1),
            "fixed_rate": generator.uniform(0.02, 0.04),
        }
        option = {"type": "swaption", "option": generator.choice(["payer", "receiver"]), "exercise": kind}
        option |= {"frequency": 1, "float_frequency": 0.2, "settlement": "physical" if kind == "bermudan" else "cash"}
        rows.append(row | ({"type": "cap", "start": 0.2} if kind == "cap" else option))
    (book := Path(scratch(), f"options-{cash_options}.csv")).write_text(as_csv(rows[:400] + rows[500:]))
    return files | {"book": book}


def more_options() -> None:
    for default_time in ("next_date", "within_step"):
        both = [process_of(**write_book(count), **SETTINGS | {"default_time": default_time}) for count in (80, 800)]
        times = [[seconds(partial(ours, process, 8192, 0)) for process in both] for _ in range(REPEATS + 1)]
        ratio(f"{default_time}: 800 cash-settled options over 80", *map(list, zip(*times[1:])), against="800")


def calibration() -> None:
    market = yaml.load((CASES / "quoted" / "market.yaml").read_text(), yaml.BaseLoader)
    market["currencies"] |= {name: market["currencies"]["USD"] for name in MAJORS if name not in market["currencies"]}
    market["indices"] |= {f"{name}-IBOR-3M": market["indices"]["EUR-EURIBOR-3M"] for name in list(MAJORS)[1:]}
    (file := Path(scratch(), "ten.yaml")).write_text(yaml.dump({k: v for k, v in market.items() if k != "fixings"}))

    def start_ray() -> float:
        connection = runtime.connected(ClusterSettings())
        try:
            return seconds(connection.__enter__)
        finally:
            connection.__exit__(None, None, None)

    times = [(seconds(partial(hs.calibrate, market=file)), start_ray()) for _ in range(REPEATS)]
    print(f"the first fit, which also loads SciPy and the calendars: {times[0][0]:.2f} s against {times[0][1]:.2f} s")
    ratio(
        f"fitting {len(hs.calibrate(market=file))} quotes in 10 currencies",
        *map(list, zip(*times)),
        against="starting Ray",
    )


def main() -> None:
    calibration()
    more_options()
    if importlib.util.find_spec("ORE") is None:
        print("skipped: install the bench extra for ORE")
        return
    compare("400 swaps, 80 caps and Europeans, 20 Bermudans", write_book(80), ore_paths=2048, our_paths=8192)
