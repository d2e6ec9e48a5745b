"""The learners of a default loss that the settings ask for."""

from hiersim_dist.learning.corrected import CorrectedLearner
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.paper import LinearLearner, PaperLearner
from hiersim_dist.learning.terms import TermsLearner
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.planner import MANY_SETS
from hiersim_dist.xva.workbench import Workbench


def by_client_learner(bench: Workbench, *, decay: float = 0.0) -> Learner:
    settings, training, case = bench.settings, bench.settings.training, bench.engine.case
    if approximation := bench.features.approximation():
        # The network has little to add unless there is collateral or an option, and otherwise learns mostly noise.
        is_rough = bool(case.margins) or (case.ahead is not None and len(case.ahead.other_sets) > 0)
        return CorrectedLearner(
            approximation,
            seed=settings.seed,
            width=training.width,
            epochs=training.epochs or 1 + (is_rough and len(case.netting_sets) <= MANY_SETS),
            rate=training.rate or (0.003 if is_rough else 0.0005),
            decay=decay,
        )
    return TermsLearner(
        seed=settings.seed, width=training.width, epochs=training.epochs, rate=training.rate, decay=decay
    )


def paper_learner(settings: RunSettings) -> Learner:
    training, keep_best = settings.training, settings.training.keep == "best"
    return PaperLearner(
        seed=settings.seed, width=training.width, epochs=training.epochs, rate=training.rate, keep_best=keep_best
    )


def joint_learner(settings: RunSettings) -> Learner:
    return LinearLearner(seed=settings.seed) if settings.learner == "linear" else paper_learner(settings)
