"""The learners of a default loss that the settings ask for."""

from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.paper import LinearLearner, PaperLearner
from hiersim_dist.learning.terms import TermsLearner
from hiersim_dist.settings import RunSettings


def by_client_learner(settings: RunSettings, *, decay: float = 0.0) -> Learner:
    training = settings.training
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
