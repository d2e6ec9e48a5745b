"""Ends an embedded Ray's processes if the driver is killed. Left alone, some would retry their servers for a minute."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import psutil


@contextlib.contextmanager
def watching(session: str, started: list[psutil.Process]) -> Iterator[None]:
    """`session` is Ray's name for this instance, which the command line of each later worker holds."""
    command = [sys.executable, "-P", __file__, session, *(str(process.pid) for process in started)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as watchdog:
        try:
            yield
        finally:
            watchdog.kill()


def _watch(session: str, pids: list[str]) -> None:
    known = []
    for pid in pids:
        with contextlib.suppress(psutil.Error):
            known.append(psutil.Process(int(pid)))  # psutil will not kill a later process that reuses the number
    sys.stdin.read()  # until the driver has gone
    workers = [
        process
        for process in psutil.process_iter(["cmdline"])
        if any(word.startswith("--raylet-name=") and f"/{session}/" in word for word in process.info["cmdline"] or [])
    ]
    for process in known + workers:
        with contextlib.suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    _watch(sys.argv[1], sys.argv[2:])
