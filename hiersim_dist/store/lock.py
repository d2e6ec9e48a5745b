"""One writer a folder. A lock ends with its process, however that ends."""

import contextlib
import fcntl
import secrets
import threading
import time
from collections.abc import Iterator

from pyarrow import fs

from hiersim_dist.errors import InputError
from hiersim_dist.store.folder import Folder, StorageError

RENEW_SECONDS = 2.0
LAPSE_SECONDS = 15.0


@contextlib.contextmanager
def locked(folder: Folder) -> Iterator[None]:
    folder.create()
    with _file_lock(folder) if folder.is_local else _lease(folder):
        yield


def _busy(folder: Folder) -> InputError:
    return InputError(f"{folder}: another job is writing to this folder")


@contextlib.contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(folder.path_of(".lock"), "a"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(folder) from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
        yield


@contextlib.contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    """Object stores have no locks. Each claimant writes a file and then lists, so of two at least one sees
    the other. A file that is not renewed lapses, and its owner may write no more."""
    system, own = folder.system, folder.path_of(f".lease-{secrets.token_hex(8)}")
    done, renewed = threading.Event(), time.monotonic()

    def touch() -> None:
        nonlocal renewed
        started = time.monotonic()
        with system.open_output_stream(own) as stream:
            stream.write(b"held")
        renewed = started

    def check() -> None:
        if time.monotonic() - renewed > LAPSE_SECONDS and system.get_file_info(own).type != fs.FileType.File:
            raise StorageError(f"{folder}: this job stalled, and another has taken over the folder")

    def renew() -> None:
        while not done.wait(RENEW_SECONDS):
            with contextlib.suppress(OSError, StorageError):
                check()
                touch()

    def rivals() -> dict[str, int]:
        found = system.get_file_info(fs.FileSelector(folder.path))
        return {i.path: i.mtime_ns for i in found if i.base_name.startswith(".lease-") and i.path != own}

    try:
        touch()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error}") from None
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        seen, deadline = rivals(), time.monotonic() + LAPSE_SECONDS + RENEW_SECONDS
        while seen and time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 2)
            seen, before = rivals(), seen
            if seen.items() - before.items():
                raise _busy(folder)
        for lapsed in seen:
            system.delete_file(lapsed)
        folder.before_write = check
        yield
    finally:
        folder.before_write = lambda: None
        done.set()
        renewer.join()
        with contextlib.suppress(OSError):
            system.delete_file(own)
