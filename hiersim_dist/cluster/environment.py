"""What must be set before a worker loads its numerical libraries."""

import os


def worker_environment() -> dict[str, str]:
    return {
        "OPENBLAS_NUM_THREADS": "1",  # the kernels call it on small tiles, from threads of their own
        "THP_MEM_ALLOC_ENABLE": "1",  # torch asks for huge pages, as NumPy does; faulting in small ones is slow
        "OMP_WAIT_POLICY": os.environ.get("OMP_WAIT_POLICY", "PASSIVE"),  # spinning threads crawl beside other work
    }
