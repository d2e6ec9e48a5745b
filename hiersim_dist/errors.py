"""The errors that users see, each with the command line's exit status."""

from hiersim_dist.credentials import redacted


class HiersimError(Exception):
    """A job failed for a reason that the message explains."""

    exit_status = 1

    def __init__(self, *args: object) -> None:
        super().__init__(*(redacted(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(HiersimError, ValueError):
    """A file or setting is wrong. Raised before any work starts."""

    exit_status = 2


class GateError(HiersimError):
    """The run is complete and saved, but its validated error exceeds `max_error`."""

    exit_status = 3

    def __init__(self, message: str, location: str = "") -> None:
        super().__init__(message)
        self.location = location  # of the results


SHOWN_PROBLEMS = 20


def problem_list(problems: list[str], total: int | None = None) -> InputError:
    """One error for many problems: the first few, and the count."""
    total = len(problems) if total is None else total
    if total == 1:
        return InputError(problems[0])
    shown = problems[:SHOWN_PROBLEMS]
    cut = f", the first {len(shown)} shown" if total > len(shown) else ""
    return InputError("\n  ".join([f"{total} problems{cut}:", *shown]))
