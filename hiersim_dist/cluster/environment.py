"""What a process needs before and while its libraries load."""

import contextlib
import gc
import os
from collections.abc import Iterator, Mapping


def worker_environment() -> dict[str, str]:
    return {
        "OPENBLAS_NUM_THREADS": "1",  # the kernels call it on small tiles, from threads of their own
        "THP_MEM_ALLOC_ENABLE": "1",  # torch asks for huge pages, as NumPy does; faulting in small ones is slow
        "OMP_WAIT_POLICY": os.environ.get("OMP_WAIT_POLICY", "PASSIVE"),  # spinning threads crawl beside other work
    }


@contextlib.contextmanager
def loading_libraries() -> Iterator[None]:
    """Imports make many objects and little garbage, so the collector is kept off them, then and later."""
    os.environ.update(worker_environment())
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def overridden(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Sets these variables, or removes those given as None, until the context ends."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)
