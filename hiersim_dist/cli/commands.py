"""The commands and their help, which loads nothing heavy."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hiersim_dist import settings as s

CONF = Path(s.__file__).parent / "conf"
GROUPS = {"case": s.MarketSettings, "preset": s.ExposureSettings, "compute": s.ClusterSettings}


@dataclass(frozen=True)
class Command:
    summary: str
    settings: type[s.Settings]
    example: str


COMMANDS = {
    "run": Command(
        "Simulate, learn the path-wise CVA, validate it and write a run folder.",
        s.RunSettings,
        "market=market.yaml book=book.csv out=runs/first",
    ),
    "exposure": Command(
        "Exposure profiles and today's CVA, with no learning.",
        s.ExposureSettings,
        "paths=100000 out=runs/exposure",
    ),
    "risk": Command(
        "Today's CVA and DVA, their sensitivities, and each trade's share.",
        s.RiskSettings,
        "market=market.yaml book=book.csv out=runs/risk",
    ),
    "price": Command(
        "Today's value of each trade.", s.PriceSettings, "market=market.yaml book=book.csv out=values.csv"
    ),
    "calibrate": Command("Fit the model to a market's quotes.", s.CalibrateSettings, "market=quotes.yaml out=fitted"),
    "predict": Command(
        "The learned values at given states.",
        s.PredictSettings,
        "run=runs/first states=states.csv out=cva.csv",
    ),
    "whatif": Command("What new trades add to a saved CVA and DVA.", s.WhatIfSettings, "run=runs/first trades=new.csv"),
    "validate": Command("Validate a finished run on fresh paths.", s.ValidateSettings, "run=runs/first method=nested"),
    "study": Command(
        "One of the paper's studies: allocation, relevance, grid or call.", s.StudySettings, "name=allocation"
    ),
    "learn": Command("Learn a Problem of your own.", s.LearnSettings, "problem._target_=examples.outages.Outages"),
    "generate": Command(
        "Write a synthetic bank's market and book.", s.GenerateSettings, "trades=100000 clients=500 out=bank"
    ),
    "report": Command("Rebuild report.html for a run or a sweep.", s.ReportSettings, "run=runs/first"),
    "doctor": Command(
        "Check this machine, or every node of a cluster, and say what to fix.", s.DoctorSettings, "address=auto"
    ),
}


def groups_of(settings: type[s.Settings]) -> list[str]:
    return [group for group, base in GROUPS.items() if issubclass(settings, base)]


def overview() -> str:
    rows = "\n".join(f"  {name:<9} {command.summary}" for name, command in COMMANDS.items())
    return (
        "hiersim learns a book's CVA at every future date and market state.\n\n"
        f"Usage: hiersim COMMAND key=value ...\n\n{rows}\n\n"
        "`hiersim run` alone runs the paper's example. `hiersim COMMAND --help` lists the keys.\n"
        "Exit status: 0 done, 1 failed, 2 bad input or settings, 3 done but above max_error."
    )


def _keys(settings: type[s.Settings], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, field in settings.model_fields.items():
        if isinstance(field.default, s.Settings):
            yield from _keys(type(field.default), f"{prefix}{name}.")
        else:
            default = "(required)" if field.is_required() else "" if field.default is None else str(field.default)
            yield (
                f"{prefix}{name}={default.replace(chr(39), '').replace('False', 'false')}",
                field.description or "",
            )


def command_help(name: str) -> str:
    command = COMMANDS[name]
    keys = "\n".join(f"  {key:<24} {text}" for key, text in _keys(command.settings))
    groups = "".join(
        f"\n  {group}={'|'.join(sorted(file.stem for file in (CONF / group).glob('*.yaml')))}"
        for group in groups_of(command.settings)
    )
    return (
        f"{command.summary}\n\nExample: hiersim {name} {command.example}\n\nKeys, with their defaults:\n{keys}\n"
        + (f"\nConfig groups:{groups}\n" if groups else "")
        + "\nOptions:\n"
        "  -m                       One job for each combination of key=a,b,c.\n"
        "  --cfg job                Show the settings, and stop.\n"
        "  --config-dir DIR         Also look here for configs and groups.\n"
        "  --config-name NAME       Start from NAME.yaml."
    )
