"""NumPy's and SciPy's linear algebra in the user's own process."""

import contextlib
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A plan's matrices are small, and BLAS's own threads make a large book's planning several times slower."""
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded to be limited

    with threadpool_limits(1, "blas"):
        yield
