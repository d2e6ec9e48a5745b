"""Forks an embedded Ray's workers from one process, which loads torch and the kernels while Ray starts.

Each worker and validation process would otherwise spend seconds on the same imports. Ray starts
forkclient.py in a worker's place, and that hands its command line and environment to this server.
"""

import contextlib
import ctypes
import gc
import marshal
import os
import runpy
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from unittest import mock

from hiersim_dist.cluster import forkclient
from hiersim_dist.cluster.environment import worker_environment

_PR_SET_PDEATHSIG = 1


@contextlib.contextmanager
def running() -> Iterator[None]:
    """Processes started inside this context can reach the server. It ends with the context, or with this process."""
    with tempfile.TemporaryDirectory(prefix="hiersim-") as folder, socket.socket(socket.AF_UNIX) as listener:
        address = os.path.join(folder, "fork")  # only this user can open the folder
        with contextlib.suppress(OSError):  # too long a path: the server then exits, and workers start afresh
            listener.bind(address)
            listener.listen(socket.SOMAXCONN)
        own = {
            "PYTHONPATH": os.pathsep.join(path or os.getcwd() for path in sys.path),
            "JE_ARROW_MALLOC_CONF": "background_thread:false",
        }
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # a worker that starts afresh meets the same error, and Ray reports it
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C is for the driver to handle
            env=os.environ | worker_environment() | own,
        )
        listener.close()
        with server, mock.patch.dict(os.environ, {forkclient.ADDRESS: address}):
            try:
                yield
            finally:
                server.kill()


def _load() -> None:
    """Starts no thread, since a fork would lose it."""
    gc.disable()  # imports leave little garbage, and looking for it slows them
    import torch

    from hiersim_dist.cluster import device, tasks  # noqa: F401  (a task would import it)

    torch.set_num_threads(1)
    device.load_engine()
    gc.freeze()  # keeps the collector from copying the shared pages into every worker
    gc.enable()


def _fork_for_each_client(listener: socket.socket) -> socket.socket | None:
    """Returns its client in each child, and None in the server once the driver has gone."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        client = listener.accept()[0]
        if not os.fork():
            return client
        client.close()
    return None


def _become_worker(client: socket.socket) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    os.setsid()  # Ray ends a worker's whole process group
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with client.makefile("rb") as request:
        sys.argv, environment = marshal.load(request)
    os.environ.update(environment)
    client.sendall(forkclient.STARTED)
    runpy.run_path(sys.argv[0], run_name="__main__")


def _serve(listener: socket.socket) -> None:
    with listener:
        if not (address := listener.getsockname()):
            return
        _load()
        client = _fork_for_each_client(listener)
    if client is None:
        shutil.rmtree(os.path.dirname(address), ignore_errors=True)
    else:
        _become_worker(client)


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
