"""The learners of a default loss that the settings ask for."""

from hiersim_dist.learning.corrected import CorrectedLearner, Schedule
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.paper import LinearLearner, PaperLearner
from hiersim_dist.learning.terms import TermsLearner
from hiersim_dist.settings import RunSettings, Training
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.planner import MANY_SETS
from hiersim_dist.xva.workbench import Workbench

_ENOUGH_PATHS = 16384  # with fewer, a batch's gradient is noisier, and the rate falls in proportion to that noise


def _schedule(case: Case, training: Training, *, paths: int, is_noisy: bool) -> Schedule:
    """Returns how the network that corrects the least squares is trained, which by default is in 4 or 16 steps."""
    has_options = case.ahead is not None and len(case.ahead.other_sets) > 0
    if not (case.margins or has_options):
        # The network has little to add, and in more or larger steps it would learn mostly noise.
        return Schedule(training.epochs or 1, training.rate or 0.0005, 4 if training.is_merged else None)
    epochs = 2 if len(case.netting_sets) <= MANY_SETS else 1
    if is_noisy or not training.is_merged:  # large steps would learn the noise of labels from few draws
        return Schedule(training.epochs or epochs, training.rate or 0.003)
    rate = 0.012 * min(paths / _ENOUGH_PATHS, 1.0) ** 0.5
    # In so few steps, Adam must soon forget the next date's gradients.
    return Schedule(training.epochs or epochs, training.rate or rate, most_batches=16 // epochs, betas=(0.7, 0.8))


def by_client_learner(bench: Workbench, *, decay: float = 0.0) -> Learner:
    settings, training = bench.settings, bench.settings.training
    if approximation := bench.features.approximation():
        schedule = _schedule(bench.engine.case, training, paths=settings.paths, is_noisy=decay > 0)
        return CorrectedLearner(approximation, schedule, seed=settings.seed, width=training.width, decay=decay)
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
