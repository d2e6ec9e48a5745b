"""Warnings for the user. Each is shown as a Python warning, and a job keeps its own for its summary."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from hiersim_dist.credentials import redacted

_kept: ContextVar[list[str] | None] = ContextVar("warnings", default=None)  # a sweep's jobs are threads
_muted = ContextVar("muted", default=False)


class HiersimWarning(UserWarning):
    """The job goes on, but its result may not be the one that was meant."""


def warn(text: str) -> None:
    text, kept = redacted(text), _kept.get()
    if _muted.get():
        return
    if kept is not None:
        if text in kept:
            return
        kept.append(text)
    warnings.warn(text, HiersimWarning, stacklevel=2)


@contextlib.contextmanager
def collected() -> Iterator[None]:
    """Inside this context, or a function that it decorates, `so_far` gives this thread's warnings."""
    token = _kept.set([])
    try:
        yield
    finally:
        _kept.reset(token)


def so_far() -> list[str]:
    return list(_kept.get() or [])


@contextlib.contextmanager
def muted() -> Iterator[None]:
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
