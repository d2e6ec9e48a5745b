"""Path-wise XVA by hierarchical simulation. These names are the whole public API; see docs/python.md.

Each is imported on first use, so that a command pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hiersim_dist.commands.calibrate import calibrate as calibrate
    from hiersim_dist.commands.doctor import doctor as doctor
    from hiersim_dist.commands.exposure import exposure as exposure
    from hiersim_dist.commands.generate import generate as generate
    from hiersim_dist.commands.learn_problem import evaluate as evaluate
    from hiersim_dist.commands.learn_problem import learn as learn
    from hiersim_dist.commands.predict import predict as predict
    from hiersim_dist.commands.price import price as price
    from hiersim_dist.commands.report import write_report as write_report
    from hiersim_dist.commands.risk import risk as risk
    from hiersim_dist.commands.run import run as run
    from hiersim_dist.commands.sweep import sweep as sweep
    from hiersim_dist.commands.validate import validate as validate
    from hiersim_dist.commands.whatif import whatif as whatif
    from hiersim_dist.errors import GateError as GateError
    from hiersim_dist.errors import HiersimError as HiersimError
    from hiersim_dist.errors import InputError as InputError
    from hiersim_dist.learning.problem import Problem as Problem
    from hiersim_dist.learning.problem import Random as Random
    from hiersim_dist.notices import HiersimWarning as HiersimWarning
    from hiersim_dist.settings import CalibrateSettings as CalibrateSettings
    from hiersim_dist.settings import DoctorSettings as DoctorSettings
    from hiersim_dist.settings import ExposureSettings as ExposureSettings
    from hiersim_dist.settings import GenerateSettings as GenerateSettings
    from hiersim_dist.settings import LearnSettings as LearnSettings
    from hiersim_dist.settings import PredictSettings as PredictSettings
    from hiersim_dist.settings import PriceSettings as PriceSettings
    from hiersim_dist.settings import RiskSettings as RiskSettings
    from hiersim_dist.settings import RunSettings as RunSettings
    from hiersim_dist.settings import StudySettings as StudySettings
    from hiersim_dist.settings import ValidateSettings as ValidateSettings
    from hiersim_dist.settings import WhatIfSettings as WhatIfSettings
    from hiersim_dist.store.runfolder import Run as Run
    from hiersim_dist.studies.bounds import compact_bound as compact_bound
    from hiersim_dist.studies.bounds import finite_bound as finite_bound
    from hiersim_dist.studies.bounds import paths_for_confidence as paths_for_confidence
    from hiersim_dist.studies.run_study import StudyResult as StudyResult
    from hiersim_dist.studies.run_study import study as study

_HOMES = {
    "commands.learn_problem": "evaluate learn",
    "learning.problem": "Problem Random",
    "studies.bounds": "compact_bound finite_bound paths_for_confidence",
    "studies.run_study": "StudyResult study",
    "commands.calibrate": "calibrate",
    "commands.doctor": "doctor",
    "notices": "HiersimWarning",
    "commands.exposure": "exposure",
    "commands.generate": "generate",
    "commands.predict": "predict",
    "commands.price": "price",
    "commands.report": "write_report",
    "commands.risk": "risk",
    "commands.run": "run",
    "commands.sweep": "sweep",
    "commands.validate": "validate",
    "commands.whatif": "whatif",
    "errors": "GateError HiersimError InputError",
    "settings": "DoctorSettings ExposureSettings GenerateSettings LearnSettings PredictSettings PriceSettings "
    "CalibrateSettings RiskSettings RunSettings StudySettings ValidateSettings WhatIfSettings",
    "store.runfolder": "Run",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
