"""The script that an embedded Ray starts in place of a worker; see forkserver.py. It must load in an instant."""

import contextlib
import marshal
import os
import socket
import sys

ADDRESS, STARTED = "HIERSIM_FORK_SERVER", b"+"


def _ran_as_fork(command: list[str]) -> bool:
    """Waits for as long as the worker lives."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as server:
        server.connect(os.environ[ADDRESS])
        server.sendall(marshal.dumps((command, dict(os.environ))))
        if server.recv(1) == STARTED:
            server.recv(1)
            return True
    return False


def main(arguments: list[str]) -> None:
    """A fork cannot take interpreter flags. With those, or without a server, the worker starts Ray's own way."""
    command = [word for word in arguments if not word.startswith("--language=")]
    if command[0].startswith("-") or not _ran_as_fork(command):
        os.execv(sys.executable, [sys.executable, *command])


if __name__ == "__main__":
    main(sys.argv[1:])
