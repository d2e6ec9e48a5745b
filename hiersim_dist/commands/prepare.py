"""From settings, or from a run folder, to a job. All bad input is found here, before any simulation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from hiersim_dist import notices
from hiersim_dist.commands.load import Inputs, load_any_size, load_inputs, parse_inputs
from hiersim_dist.cores import Cores, Handle
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.format_1 import Format1Reading
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.netting import NettedBook, Plans, net, trade_values
from hiersim_dist.pricing.netting_in_parts import net_on_cores
from hiersim_dist.pricing.valuer import REACH
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_parts import BookInParts
from hiersim_dist.products.bookfile import read_book
from hiersim_dist.settings import ExposureSettings, RiskSettings, RunSettings
from hiersim_dist.store.casefile import STRUCTURE, case_files, read_case
from hiersim_dist.store.runfolder import Run, RunFolder
from hiersim_dist.xva.case import Case, build_case, substeps_of
from hiersim_dist.xva.dates import pricing_grid, warn_of_missed_exposure
from hiersim_dist.xva.job import XvaJob
from hiersim_dist.xva.metrics.catalogue import metrics_for
from hiersim_dist.xva.planning import BookOnCores
from hiersim_dist.xva.spec import effort, largest_sets

_MOST_REVERSION = 12.0  # times the years that a bridge spans; beyond this it overflows in float32
# What a folder that was saved without these keys ran with.
_BEFORE_THE_KEY = {"sequence": "random", "views": 0, "regress_every": 1}
_OF_RISK = RiskSettings.model_fields.keys() - ExposureSettings.model_fields.keys()
S = TypeVar("S", bound=ExposureSettings)


@dataclass(frozen=True)
class Prepared(Generic[S]):
    settings: S  # with the dates and the sub-steps filled in
    market: Market
    book: NettedBook
    sources: dict[str, Source]
    shared_sets: list[int] | None = None  # a saved run's
    has_residuals: bool = True  # False in format 1, where a coupon set between dates is its mean given them
    held: BookOnCores | None = None  # a large book, which those cores plan

    def job(self, only: list[int] | None = None, reach: float = REACH) -> XvaJob:
        views = 0 if only == [0] else getattr(self.settings, "views", None) or 0  # today's value is not regressed
        case = self._case(only=only, reach=reach, views=views, held=self.held)
        return self._job_of(case, self.shared_sets or largest_sets(case))

    def stored_job(self) -> tuple[XvaJob, list[Handle]]:
        """Returns a large book's job, which cannot learn, and the batches of plans that `with_plans` needs."""
        assert self.held is not None
        batches: list[Handle] = []
        return self._job_of(self._case(held=replace(self.held, batches=batches)), shared_sets=[]), batches

    @property
    def _run_settings(self) -> RunSettings:
        return RunSettings(**self.settings.model_dump(exclude=_OF_RISK)).with_learner_defaults()

    def _case(self, **options: Any) -> Case:
        return build_case(self.market, self.book, self._run_settings, has_residuals=self.has_residuals, **options)

    def _job_of(self, case: Case, shared_sets: list[int]) -> XvaJob:
        settings = self._run_settings
        return XvaJob(case, settings, shared_sets, metrics_for(settings.metrics))

    def files(self) -> dict[str, bytes]:
        """What a run folder keeps of it. Format 1 keeps nothing."""
        return case_files(self.market, self.book) if self.has_residuals else {}

    def outline(self) -> XvaJob:
        """The job with only today planned: quick to make, and enough to estimate its memory."""
        return self.job(only=[0])

    def under(self, settings: S) -> "Prepared[S]":
        """The same inputs, which are the slow part, for other settings."""
        market, book = self.market, self.book
        for metric in metrics_for(getattr(settings, "metrics", [])):
            if missing := metric.lacks(market):
                raise InputError(f"{self.sources['market'].name}: {missing} is missing, and {metric.name} needs it")
        grid = pricing_grid(settings, market, book)
        filled: dict[str, Any] = {
            "steps": grid.steps,
            "horizon": grid.horizon,
            "substeps": substeps_of(settings, market, grid),
        }
        if isinstance(settings, RunSettings):
            filled |= effort(settings, len(book.netting_sets))
        if settings.pricing_dates is not None:
            filled["pricing_dates"] = grid.times[1:].tolist()
        span = grid.lengths.max() + max(
            (s.collateral.margin_period for s in book.netting_sets if s.collateral), default=0
        )
        if not self.has_residuals:
            filled["default_time"] = "next_date"
        elif settings.default_time == "next_date":
            warn_of_missed_exposure(grid, market, book)
        elif span * max(currency.reversion for currency in market.currencies) > _MOST_REVERSION:
            notices.warn(
                "a rate reverts too far in one step for default_time=within_step, so next_date is used; add dates"
            )
            filled["default_time"] = "next_date"
        return replace(self, settings=settings.model_copy(update=filled))


def with_plans(job: XvaJob, batches: list[list[Plans]]) -> XvaJob:
    """Returns a stored job whole. A worker calls it, once it has fetched the batches."""
    return replace(job, case=job.case.with_plans(batches))


def prepare(settings: S, folder: RunFolder | None = None, cores: Callable[[], Cores] | None = None) -> Prepared[S]:
    """A run that is resumed in `folder` goes on with the market and the flows that it began with.

    A large book is read, netted and planned on the `cores`, if there is a way to any.
    """
    resumed = folder if getattr(settings, "resume", False) else None
    if resumed and resumed.format():
        saved = resumed.record()["settings"]
        settings = settings.model_copy(update={key: was for key, was in _BEFORE_THE_KEY.items() if key not in saved})
        if isinstance(settings, RunSettings) and "merge_batches" not in saved.get("training", {}):
            training = settings.training.model_copy(update={"merge_batches": False})
            settings = settings.model_copy(update={"training": training})
    if resumed and resumed.format() == 1:
        inputs = _as_format_1(lambda reading: load_inputs(settings, reading), settings, resumed)
        return netted(settings, inputs, has_residuals=False)
    prepared = netted(settings, load_any_size(settings, cores))
    if resumed and resumed.has(STRUCTURE):
        market, book = read_case(resumed)
        held = prepared.held and replace(prepared.held, book=prepared.held.cores.share(book))
        return replace(prepared, market=market, book=book, held=held)
    return prepared


def netted(settings: S, inputs: Inputs[Book | BookInParts], *, has_residuals: bool = True) -> Prepared[S]:
    include_due = settings.due_flows == "include"
    if isinstance(inputs.book, BookInParts):
        held = BookOnCores(inputs.book.cores, net_on_cores(inputs.book, inputs.market, include_due=include_due))
        (book,) = held.cores.get("netting", [held.book])
        return Prepared(settings, inputs.market, book, inputs.sources, held=held).under(settings)
    book = net(inputs.book, inputs.market, include_due=include_due)
    book = book if has_residuals else replace(book, last_payments=None)
    return Prepared(settings, inputs.market, book, inputs.sources, has_residuals=has_residuals).under(settings)


def _as_format_1(
    read: Callable[[type[Reading]], Inputs[Book]], settings: ExposureSettings, folder: RunFolder
) -> Inputs[Book]:
    """The inputs as the first release read them, with a warning if they now read otherwise."""
    then, include_due = read(Format1Reading), settings.due_flows == "include"
    try:
        with notices.muted():
            now = read(Reading)
            old, new = (trade_values(each.book, each.market, include_due=include_due) for each in (then, now))
    except InputError as error:
        difference = f"they are now refused: {error}"
    else:
        differing = np.flatnonzero(~np.isclose(old, new, rtol=1e-9, atol=1e-6)) if len(old) == len(new) else [0]
        if len(differing):
            difference = f"{len(differing):,} trades now have other values, from {then.book.place(differing[0])} on"
        elif any(
            repr(getattr(then.market, part)) != repr(getattr(now.market, part)) for part in ("currencies", "clients")
        ):
            difference = "the market now reads differently"
        elif then.book.netting_sets != now.book.netting_sets:
            difference = "the netting sets now read differently"
        else:
            return then
    kept = f"{folder} keeps its inputs as the release that wrote it read them"
    notices.warn(f"{kept}, but {difference}; run it again for today's reading")
    return then


def reopen(run: Run, *, needs_models: bool = True) -> Prepared[RunSettings]:
    """The run's inputs and settings, from its folder alone."""
    if (command := run.folder.record()["command"]) != "run" and (needs_models or command not in ("exposure", "risk")):
        raise InputError(f"{run.folder}: was not written by `hiersim run`, so it holds no XVA models")
    saved = {key: value for key, value in run.settings.items() if key not in _OF_RISK}
    settings = RunSettings.of(**_BEFORE_THE_KEY | saved | {"draws": run.summary.get("draws")})
    if run.folder.format() != 1:
        return Prepared(settings, *read_case(run.folder), {}, run.summary.get("shared_sets"))

    def read(reading: type[Reading]) -> Inputs[Book]:
        return parse_inputs(run.folder.source, reading(settings), read_book)

    prepared = netted(settings, _as_format_1(read, settings, run.folder), has_residuals=False)
    return replace(prepared, shared_sets=run.summary.get("shared_sets"))
