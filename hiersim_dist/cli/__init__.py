"""The command line: Hydra to typed settings to the public API."""

import argparse
import importlib.metadata
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from hiersim_dist.cli.commands import COMMANDS, command_help, overview
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.settings import RunSettings

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; settings are written key=value, see hiersim {self.prog} --help")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 failed, 2 bad input, 3 done but above `max_error`."""
    warnings.formatwarning = lambda message, *_, **__: f"hiersim: warning: {message}\n"
    try:
        return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except HiersimError as error:
        print(f"hiersim: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print(
            "hiersim: interrupted; a run goes on with the same settings, its out and resume=true",
            file=sys.stderr,
        )
        return _INTERRUPTED


def _drop_run_keys(name: str, jobs: list[dict[str, Any]]) -> None:
    """Lets one set of a run's settings serve the smaller commands too."""
    unused = jobs[0].keys() & RunSettings.model_fields.keys() - COMMANDS[name].settings.model_fields.keys()
    for values in jobs if unused else []:
        RunSettings.of(**{key: values.pop(key) for key in unused})
    if unused:
        print(f"hiersim: {name} does not use {', '.join(sorted(unused))}", file=sys.stderr)


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(overview())
        return 0
    if arguments[0] == "--version":
        print("hiersim", importlib.metadata.version("hiersim"))
        return 0
    name, rest = arguments[0], arguments[1:]
    if name not in COMMANDS:
        raise InputError(f"unknown command {name!r}; the commands are {', '.join(COMMANDS)}")
    if "-h" in rest or "--help" in rest:
        print(command_help(name))
        return 0
    parser = _Parser(prog=name, add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-c", "--cfg", choices=["job"])
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("-cd", "--config-dir")
    parser.add_argument("-cn", "--config-name")
    options = parser.parse_intermixed_args(rest)

    from hiersim_dist.cli import actions, config

    command = COMMANDS[name]
    jobs = config.compose_jobs(
        command.settings,
        options.overrides,
        multirun=options.multirun,
        folder=options.config_dir,
        name=options.config_name,
    )
    if options.cfg:
        print("---\n".join(config.as_yaml(job.values) for job in jobs), end="")
        return 0
    if name in ("exposure", "risk", "price", "predict"):
        _drop_run_keys(name, [job.values for job in jobs])
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # `ray job stop` and schedulers then clean up too
    if options.multirun and name in ("run", "exposure", "risk"):
        actions.sweep(name, jobs)
    else:
        for settings in [command.settings.of(**job.values) for job in jobs]:
            getattr(actions, name)(settings)
    return 0
