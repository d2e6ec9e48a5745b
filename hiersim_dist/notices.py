"""Warnings for the user. Each is shown as a Python warning, and a job keeps its own for its summary."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from hiersim_dist.credentials import redacted

_kept: ContextVar[list[str] | None] = ContextVar("warnings", default=None)  # a sweep's jobs are threads


class HiersimWarning(UserWarning):
    """The job goes on, but its result may not be the one that was meant."""


def warn(text: str) -> None:
    text, kept = redacted(text), _kept.get()
    if kept is not None:
        if text in kept:
            return
        kept.append(text)
    warnings.warn(text, HiersimWarning, stacklevel=2)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """The warnings that this thread gives inside the context, each once."""
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)
