"""Where a process may write, also with a read-only home folder or a scheduler's long TMPDIR."""

import os
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path

from hiersim_dist.errors import HiersimError

_SOCKET_PATH_BYTES = 103 if sys.platform == "darwin" else 107
_RAY_SOCKET = "/ray/session_2026-12-18_00-00-00_000000_4194304/sockets/plasma_store.1"


def is_writable(folder: str | Path) -> bool:
    """Makes the folder if it is missing."""
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def usual_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hiersim"


@cache
def cache_folder() -> Path:
    """For compiled kernels. The fall-back has a fixed name, so that a job's processes compile only once."""
    if usual_cache().is_absolute() and is_writable(usual_cache()):
        return usual_cache()
    folder = Path(tempfile.gettempdir()) / f"hiersim-cache-{os.getuid()}"
    try:
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        # The cache holds machine code, so nobody else may be able to write to it.
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022:
            return folder
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="hiersim-cache-"))


def folder_for_ray() -> str:
    """Ray keeps Unix sockets under this folder, and their paths have a limit."""
    for folder in (os.environ.get("RAY_TMPDIR"), os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm"):
        if folder and os.path.isabs(folder):
            fits = len(os.fsencode(folder.rstrip("/") + _RAY_SOCKET)) <= _SOCKET_PATH_BYTES
            if fits and is_writable(os.path.join(folder, "ray")):
                return folder
    longest = _SOCKET_PATH_BYTES - len(_RAY_SOCKET)
    raise HiersimError(
        f"Ray needs a writable folder with a path of at most {longest} characters; set RAY_TMPDIR to one"
    )
