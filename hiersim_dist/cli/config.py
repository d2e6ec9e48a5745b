"""Hydra's overrides, config groups and sweeps, composed into plain values.

The compose API leaves the process alone: no change of folder, no logs, and the exit status is ours.
"""

import itertools
import os
import sys
from dataclasses import dataclass
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hiersim_dist.cli.commands import CONF, groups_of
from hiersim_dist.credentials import redacted
from hiersim_dist.errors import InputError
from hiersim_dist.settings import Settings, check_typed

_LOCATIONS = ("market", "book", "out", "run", "states", "address")
_MAX_JOBS = 10_000


@dataclass(frozen=True)
class Composed:
    swept: list[str]  # the overrides that set this job apart
    values: dict[str, Any]


def as_yaml(values: dict[str, Any]) -> str:
    return redacted(OmegaConf.to_yaml(values))


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _choices(override: str, groups: list[str], multirun: bool) -> list[str]:
    """One override's alternatives. A path is taken as typed, whatever Hydra's grammar would make of it."""
    key, equals, text = override.partition("=")
    bare = key.lstrip("+")
    if not equals and not key.startswith("~"):
        raise InputError(f"{override!r} is not a setting; write key=value")
    if bare in _LOCATIONS and text != "null" and not text.startswith(("'", '"')):
        return [f"++{bare}={_quoted(value)}" for value in (text.split(",") if multirun and bare != "out" else [text])]
    if bare in ("columns", "ignore_columns") and equals:
        return [f"++{bare}={_quoted(text)}"]
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException as error:
        raise InputError(f"cannot read {override!r}: {str(error).splitlines()[0]}") from None
    # `++` lets an unknown key through to the typed settings, which can suggest the right one.
    key = bare if bare in groups else key if key.startswith(("+", "~", "hydra")) else f"++{key}"
    if not parsed.is_sweep_override():
        return [key + equals + text]
    if not multirun or not parsed.is_discrete_sweep():
        raise InputError(f"{override}: several values need -m, and a list needs brackets: {bare}=[a,b]")
    return [f"{key}={value}" for value in itertools.islice(parsed.sweep_string_iterator(), _MAX_JOBS + 1)]


def compose_jobs(
    settings: type[Settings], overrides: list[str], *, multirun: bool, folder: str | None, name: str | None
) -> list[Composed]:
    groups = groups_of(settings)
    base = {
        key: None
        if field.is_required()
        else field.default.model_dump()
        if isinstance(field.default, Settings)
        else field.default
        for key, field in settings.model_fields.items()
    }
    defaults = ["_self_", *([name] if name else []), *({group: None} for group in groups)]
    ConfigStore.instance().store(name="hiersim", node={"defaults": defaults, **base})
    search = [f"hydra.searchpath=[{_quoted('file://' + os.path.abspath(folder or '.'))}]"] if folder or name else []
    choices = [_choices(override, groups, multirun) for override in overrides]
    combinations = list(itertools.islice(itertools.product(*choices), _MAX_JOBS + 1))
    if not 0 < len(combinations) <= _MAX_JOBS:
        raise InputError(f"a sweep needs between 1 and {_MAX_JOBS:,} jobs")
    jobs = []
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            for combination in combinations:
                values: Any = OmegaConf.to_container(compose("hiersim", [*search, *combination]), resolve=True)
                if values.get("pricing_dates") is not None and "steps" in base:
                    typed = {chosen.lstrip("+").partition("=")[0] for chosen in combination} | {"pricing_dates"}
                    check_typed({key: values.get(key) for key in typed})
                    values |= {"steps": base["steps"], "horizon": None}  # those of a preset give way
                swept = [chosen.lstrip("+") for chosen, among in zip(combination, choices) if len(among) > 1]
                jobs.append(Composed(swept, values))
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = str(error).partition("Config search path")[0]
        raise InputError(f"bad settings: {' '.join(cause.split())}") from None
    return jobs


def build_problem(config: dict[str, Any] | None) -> Any:
    """The object that `problem._target_` names. Its module may lie in the working folder."""
    from hydra.utils import instantiate

    if not config or "_target_" not in config:
        raise InputError("the setting problem._target_ is required: MODULE.CLASS of a hiersim_dist.Problem")
    sys.path.append(os.getcwd())
    try:
        return instantiate(config, _convert_="all")
    except HydraException as error:
        raise InputError(f"problem: {' '.join(str(error).split())} {error.__cause__ or ''}") from None
