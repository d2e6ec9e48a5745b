"""`hiersim study`."""

import importlib
from dataclasses import dataclass
from typing import Any

from hiersim_dist.cluster import runtime
from hiersim_dist.errors import InputError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import RunSettings, StudySettings
from hiersim_dist.store.folder import Folder, new_location

_DEFAULTS: dict[str, dict[str, Any]] = {
    "allocation": {"paths": 16384, "steps": 100, "draws": 16},
    "relevance": {"paths": 4096, "steps": 20, "draws": 16},
    "grid": {"paths": 16384, "steps": 20},
    "call": {"paths": 16384, "steps": 50, "draws": 256},
}


@dataclass(frozen=True)
class StudyResult:
    location: str
    finding: str


def study(
    settings: StudySettings | None = None, /, *, progress: Progress | bool = False, **changes: Any
) -> StudyResult:
    """Runs one study into a new folder: Parquet tables and report.html. Keywords are the fields of StudySettings."""
    settings = StudySettings.of(settings, **changes)
    runtime.check_device(settings)
    defaults = _DEFAULTS[settings.name] | (
        {"steps": 100} if (settings.name, settings.size) == ("grid", "paper") else {}
    )
    if settings.name == "call" and not (settings.market or settings.book):
        defaults["case"] = "call"
    given = settings.model_dump(include=set(RunSettings.model_fields), exclude_none=True)
    base = RunSettings.of(**defaults | given)
    if base.pricing_dates is not None:
        raise InputError("pricing_dates is for `run` and `exposure`; give a study steps")
    if base.draws == "auto":
        raise InputError("draws=auto is for `hiersim run`; give a study a number")
    folder = Folder(settings.out or new_location(settings.name))
    if folder.names() and not (settings.name == "grid" and settings.resume):
        raise InputError(f"out={folder}: this folder is not empty; choose a new one")
    module = importlib.import_module(f"hiersim_dist.studies.{settings.name}")
    return StudyResult(folder.location, module.run(settings, base, folder, Progress.of(progress)))
