"""Typed settings of every command. Each field's description is its line in `--help`."""

import difflib
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from hiersim_dist import limits
from hiersim_dist.errors import InputError, problem_list

CASES = Path(__file__).parent / "conf" / "cases"
_BATCHES = 32


def _location(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | str) else value


def _typed(value: Any) -> Any:
    """Headers hold brackets and signs that Hydra's grammar refuses, so the command line hands them over as YAML."""
    if not isinstance(value, str) or not value.startswith(("[", "{")):
        return value
    import yaml

    try:
        return yaml.load(re.sub(r"(?<=[^\s:]):(?=[^\s:])", ": ", value) if value[0] == "{" else value, yaml.BaseLoader)
    except yaml.YAMLError:
        raise ValueError("cannot be read; put a header that holds a comma, a colon or [ ] in double quotes") from None


Location = Annotated[str, BeforeValidator(_location), Field(min_length=1)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
Auto = Literal["auto"]
DefaultTime = Literal["within_step", "next_date"]
PathNumbers = Literal["sobol", "random"]
Risk = Literal["curve", "spot", "credit", "vol", "reversion", "correlation"]
DATES_CONFLICT = "pricing_dates gives the dates itself, so leave out steps and horizon"


def _dates(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    dates = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [float(_not_boolean(date)) if isinstance(date, numbers.Real) else str(date) for date in dates]


def check_typed(typed: Mapping[str, Any]) -> None:
    """Of the keys that the user gave, as against those from a preset or a default."""
    if typed.get("pricing_dates") is not None and any(typed.get(name) is not None for name in ("steps", "horizon")):
        raise InputError(DATES_CONFLICT)


def key(default: Any, description: str) -> Any:
    return Field(default=default, description=description)


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @classmethod
    def of(cls, settings: Self | None = None, /, **changes: Any) -> Self:
        """`settings` with `changes` applied; raises InputError naming each bad key."""
        given = settings.model_dump() if settings is not None else {}
        try:
            return cls(**(given | changes))
        except ValidationError as error:
            problems: dict[str, str] = {}
            for item in error.errors():
                name, known = cls._key_at(item["loc"])
                cause = item["msg"].removeprefix("Value error, ")
                if item["type"] == "extra_forbidden":
                    close = difflib.get_close_matches(str(item["loc"][-1]), known, 1)
                    problems[name] = f"unknown setting {name}" + "".join(f"; did you mean {c}?" for c in close)
                elif item["type"] == "missing" or item["input"] is None:
                    problems[name] = f"the setting {name} is required"
                elif name in problems:
                    problems[name] += f", or {cause.removeprefix('Input should be ')}"
                else:
                    problems[name] = f"{name}={item['input']}: {cause}" if name else cause
            raise problem_list(list(problems.values())) from None

    @classmethod
    def _key_at(cls, location: tuple[int | str, ...]) -> tuple[str, list[str]]:
        """The dotted key within a pydantic error location, and the keys known beside it."""
        if not location:
            return "", []
        field = cls.model_fields.get(str(location[0]))
        if field is not None and isinstance(field.default, Settings) and len(location) > 1:
            name, known = field.default._key_at(location[1:])
            return f"{location[0]}.{name}", known
        return str(location[0]), list(cls.model_fields)


class Dialect(Settings):
    """How to read what a file leaves ambiguous."""

    date_order: Literal["auto", "day_first", "month_first"] = key("auto", "How to read 01/02/2027.")
    decimal: Literal["auto", "point", "comma"] = key("auto", "The decimal mark of numbers in tables.")
    rate_unit: Literal["auto", "decimal", "percent"] = key("auto", "The unit of bare rates in any table.")
    frequency_unit: Literal["years", "per_year"] | None = key(None, "Of bare frequencies; by default years.")
    columns: Annotated[dict[str, str], BeforeValidator(_typed)] = key({}, "Your headers to ours: '{Deal Ref: id}'.")
    ignore_columns: Annotated[list[str], BeforeValidator(_listed), BeforeValidator(_typed)] = key(
        [], "Headers to leave unread: '[Notes, Haircut]'."
    )
    encoding: str | None = key(None, "Of text files; by default UTF-8, UTF-16 or Windows-1252.")


class MarketSettings(Dialect):
    case: str | None = key(None, "An example that ships with hiersim: paper (the default), hard, desk, quoted or call.")
    market: Location | None = key(None, "The market file (YAML).")

    @model_validator(mode="after")
    def _known_case(self) -> Self:
        known = sorted(folder.name for folder in CASES.iterdir())
        if self.case is not None and self.case not in known:
            raise ValueError(f"case={self.case}: the examples are {', '.join(known)}")
        return self

    def example(self, name: str) -> str:
        return str(CASES / (self.case or "paper") / name)


class CalibrateSettings(MarketSettings):
    out: Location | None = key(None, "A new folder for the fitted market.yaml, fit.parquet and report.html.")


class InputSettings(MarketSettings):
    book: Location | None = key(None, "The trades: a table (CSV, Parquet or xlsx), ORE's XML or Strata's CSV.")
    skip_unsupported: bool = key(False, "Go on without the trades that cannot be priced, and list them in a warning.")
    due_flows: Literal["include", "exclude"] = key("include", "Whether a value counts a flow paid that day.")

    def locations(self) -> tuple[str, str]:
        """The market file and the book; the example case supplies what is not given."""
        return self.market or self.example("market.yaml"), self.book or self.example("book.csv")


class PriceSettings(InputSettings):
    out: Location | None = key(None, "A new CSV or Parquet file for the values.")
    flows: Location | None = key(None, "A new CSV or Parquet file for every cash flow.")


class ClusterSettings(Settings):
    workers: Count | Literal["auto", "all"] = key(
        "auto", "Ray actors: by default one a GPU, or one a CPU node; `all` counts an autoscaler's nodes too."
    )
    threads: Count | Auto = key("auto", "Cores for each worker.")
    device: Literal["auto", "cpu", "cuda"] = key("auto", "Where paths live and networks train.")
    address: str | None = key(None, "A Ray cluster, or `auto`; by default an embedded Ray.")
    wait: Positive = key(300.0, "Seconds to wait for the cluster to supply resources.")
    retries: Annotated[int, Field(ge=0)] = key(3, "How often lost workers are replaced.")


class DoctorSettings(ClusterSettings):
    """Those of the run that it is to check for."""


class PathSettings(ClusterSettings):
    out: Location | None = key(None, "The output folder; by default a new one under runs/.")
    paths: Annotated[int, Field(ge=1, le=limits.PATHS), BeforeValidator(_not_boolean)] = key(16384, "Market paths (M).")
    seed: Annotated[int, Field(ge=0, lt=2**63)] = key(0, "Fixes every random number.")


class ExposureSettings(PathSettings, InputSettings):
    steps: Annotated[int, Field(ge=1, le=limits.STEPS), BeforeValidator(_not_boolean)] = key(
        100, "Pricing dates after today."
    )
    horizon: Annotated[float, Field(ge=1e-3, le=limits.YEARS)] | None = key(
        None, "Years; by default the last maturity, rounded up."
    )
    pricing_dates: Annotated[list[float | str] | Auto | None, BeforeValidator(_dates)] = key(
        None, "Years, tenors or dates in place of even steps, or `auto`: dense near today."
    )
    default_time: DefaultTime = key("within_step", "When a default is valued: as it happens, or at the next date.")
    sequence: PathNumbers = key("sobol", "The market paths' numbers: scrambled Sobol points, or pseudo-random.")
    substeps: Annotated[int, Field(ge=1, le=1000)] | Auto | None = key(
        None, "Intensity steps a date; by default from the step length and the model."
    )
    labels: Literal["defaults", "intensity"] = key("defaults", "Which of the paper's two CVA formulas.")


class RiskSettings(ExposureSettings):
    risks: Annotated[list[Risk], BeforeValidator(_listed)] = key(
        list(get_args(Risk)), "The kinds of sensitivity to give; the last three cost the most."
    )
    rerun_paths: Annotated[int, Field(ge=32), BeforeValidator(_not_boolean)] | None = key(
        None, "Of the paths, so many serve the reruns and the tangents; by default all, or 2,048 above 256 sets."
    )


class Training(Settings):
    """Unset values take the learner's own."""

    epochs: Count | None = key(None, "Passes over the paths at each date.")
    batches: Count = key(_BATCHES, "Batches an epoch.")
    merge_batches: bool | None = key(
        None, "Whether the default learner merges them into a few large steps; by default only if they are 32."
    )
    rate: Positive | None = key(None, "Adam's learning rate.")
    width: Count | None = key(None, "Units in a hidden layer.")
    keep: Literal["best", "last"] = key("best", "Which epoch's weights Algorithm 1 keeps.")

    @property
    def is_merged(self) -> bool:
        """A user who asks for another number of batches gets a gradient step for each."""
        return self.batches == _BATCHES if self.merge_batches is None else self.merge_batches


class Check(Settings):
    """The size of a twin or nested validation."""

    steps: Annotated[list[Annotated[int, Field(ge=0)]], BeforeValidator(_listed)] | None = key(
        None, "Dates; by default six across the horizon."
    )
    states: Annotated[int, Field(ge=16, le=2**18)] | None = key(None, "Fresh market states at each date.")
    inner: Annotated[int, Field(ge=4, le=2**14)] | None = key(None, "Inner paths from each state.")
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = key(None, "Of the fresh paths; by default the run's.")


class LearningSettings(PathSettings):
    """What every backward learning job has, whatever its problem."""

    draws: Annotated[int, Field(ge=1, le=limits.DRAWS), BeforeValidator(_not_boolean)] | Auto | None = key(
        None,
        "Default draws a path (N), or `auto`; by default 1024 for survival, else 256 (32 for a Problem).",
    )
    training: Training = Training()
    twin: Check = Check()
    resume: bool = key(False, "Continue the unfinished run in `out`.")
    max_error: Positive | None = key(None, "Exit with status 3 if a validated error is above this.")


class RunSettings(LearningSettings, ExposureSettings):
    learner: Literal["survival", "paper", "linear"] = key("survival", "How the CVA is regressed.")
    sampling: Literal["iid", "stratified"] | None = key(None, "Of a path's draws; survival stratifies.")
    mirror: bool | None = key(None, "The mirror-step control variate; on for survival.")
    per_client: bool | None = key(None, "A term for each client, not one joint network; on for survival.")
    views: Annotated[int, Field(ge=0, le=32), BeforeValidator(_not_boolean)] | None = key(
        None, "Later times in a client's Gaussian approximation; by default 8, or 3 above 256 sets; 0 for none."
    )
    regress_every: Count | None = key(
        None, "Later dates learn from one path in so many; by default 1, or 2 above 256 sets with 16,384 paths or more."
    )
    metrics: Annotated[list[str], BeforeValidator(_listed)] = key(
        ["cva"], "From cva, dva, fva, ec and kva; each brings those that it needs."
    )
    level: Annotated[float, Field(ge=0.5, lt=1)] = key(0.975, "Of the expected shortfall that is the EC.")
    window: Positive = key(1.0, "Years of loss that the EC covers, to the nearest pricing date.")
    hurdle: Annotated[float, Field(ge=0, le=1)] = key(0.1, "The return on capital that the KVA pays.")
    joint_draws: Count = key(64, "The most draws a path that FVA, EC and KVA use.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.per_client and self.learner != "survival":
            raise ValueError("per_client=true needs learner=survival")
        if not self.metrics:
            raise ValueError("metrics is empty")
        return self

    @property
    def draws_a_path(self) -> int:
        """Until the pilot has settled `auto`, a size to estimate memory by."""
        return self.draws if isinstance(self.draws, int) else 256

    @property
    def joint_draws_a_path(self) -> int:
        return min(self.draws_a_path, self.joint_draws)

    def with_learner_defaults(self) -> Self:
        survival = self.learner == "survival"
        defaults = {
            "draws": 1024 if survival else 256,
            "sampling": "stratified" if survival else "iid",
            "mirror": survival,
            "per_client": survival,
        }
        return self.model_copy(update={k: v for k, v in defaults.items() if getattr(self, k) is None})


class Bound(Settings):
    """The constants of Corollary 1, which the paper leaves to the user."""

    confidence: Annotated[float, Field(gt=0, lt=1)] | None = key(None, "allocation: also give Corollary 1's M.")
    epsilon: Positive = key(0.1, "How far from the true minimum a result may be.")
    delta: Positive = key(0.01, "How far from the sample's minimum the training stops.")
    dimension: Count = key(1788, "The number of weights; by default the paper's network's.")
    diameter: Positive = key(1.0, "Of the set of weights.")
    lipschitz: Positive = key(1.0, "The loss's mean Lipschitz constant.")
    b1: Positive = key(1.0, "The loss's sub-Gaussian constant given Y.")
    b2: Positive = key(1.0, "That of its mean given Y.")
    l1: Positive = key(1.0, "The Lipschitz constant's range given Y.")
    l2: Positive = key(1.0, "The range of its mean given Y.")


class StudySettings(RunSettings):
    name: Literal["allocation", "relevance", "grid", "call"] = Field(description="Which study.")
    paths: Count | None = key(None, "Market paths (M); by default the study's own.")  # type: ignore[assignment]
    steps: Count | None = key(None, "Pricing dates; by default the study's own.")  # type: ignore[assignment]
    learner: Literal["survival", "paper", "linear"] = key("paper", "grid: how the CVA is regressed.")
    default_time: DefaultTime = key("next_date", "When a default is valued; by default as in the paper.")
    sequence: PathNumbers = key("random", "The market paths' numbers; by default as in the paper.")
    dates: Count = key(8, "allocation: at how many dates Q and R are measured.")
    seconds: Positive = key(600.0, "allocation: the budget, in seconds of one worker.")
    budget: Positive | None = key(None, "allocation: or the budget M (N + P), in the cost of one draw.")
    bound: Bound = Bound()
    client: str | None = key(None, "relevance: whose trades; by default the client with the most.")
    samples: Annotated[int, Field(ge=12, le=5000)] = key(150, "relevance: draws of the model's parameters.")
    spread: Annotated[float, Field(gt=0, lt=1)] = key(0.5, "relevance: how far each strays, as a share.")
    fits: Count = key(24, "relevance: Gaussian processes, each on a sub-sample.")
    size: Literal["laptop", "paper"] = key("laptop", "grid: which ready-made sweep.")
    grid_paths: list[Count] | None = key(None, "grid: other values of M.")
    grid_draws: list[Count] | None = key(None, "grid: other values of N.")


class LearnSettings(LearningSettings):
    problem: dict[str, Any] | None = key(None, "problem._target_ names a Problem class; other keys go to it.")


class PredictSettings(Dialect):
    run: Location = Field(description="A finished run's folder.")
    states: Location = Field(description="The states, one a row (CSV, Parquet or xlsx).")
    out: Location | None = key(None, "A new CSV or Parquet file: the states with their values.")


class WhatIfSettings(Dialect):
    run: Location = Field(description="A finished folder of `run`, `exposure` or `risk`.")
    trades: Location = Field(description="The new trades, in any form that a book takes.")
    together: bool = key(False, "One row for them all, and not each alone.")
    skip_unsupported: bool = key(False, "Go on without the trades that cannot be priced, with a warning.")
    out: Location | None = key(None, "A new CSV or Parquet file for the result.")


class ValidateSettings(Check, ClusterSettings):
    run: Location = Field(description="A finished run's folder.")
    method: Literal["twin", "nested"] = key("twin", "Twin or nested Monte Carlo.")
    max_error: Positive | None = key(None, "Exit with status 3 if an error is above this.")


class ReportSettings(Settings):
    run: Location = Field(description="The folder of a run or a sweep.")


class GenerateSettings(Settings):
    out: Location = Field(description="The folder for market.yaml and book.parquet.")
    trades: Annotated[int, Field(ge=1, le=limits.TRADES)] = key(10_000, "Trades in the book.")
    products: Literal["swaps", "linear", "all"] = key("swaps", "Plain swaps, every linear product, or options too.")
    clients: Annotated[int, Field(ge=1, le=limits.CLIENTS)] = key(100, "Clients, of very uneven sizes.")
    currencies: Annotated[int, Field(ge=1, le=limits.CURRENCIES)] = key(10, "Currencies.")
    years: Annotated[int, Field(ge=1, le=70)] = key(30, "The longest remaining life.")
    seed: Annotated[int, Field(ge=0)] = key(0, "Fixes both files.")
