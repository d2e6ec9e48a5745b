"""Memory that has been freed, and that the allocators still hold."""

import ctypes
import platform
from functools import cache

import pyarrow as pa


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def release() -> None:
    """Returns it to the system. On a large book the gaps in the heap come to gigabytes."""
    pa.default_memory_pool().release_unused()
    if libc := _glibc():
        libc.malloc_trim(0)
