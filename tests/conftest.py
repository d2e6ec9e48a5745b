import os

import pytest
import torch

from hiersim_dist.cluster import embedded, runtime
from hiersim_dist.settings import ClusterSettings
from tests.support import SMALL_BOOK, SMALL_MARKET, write_case

os.environ.update(embedded.QUIET)  # before any test imports Ray
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
torch.set_num_threads(1)


@pytest.fixture(scope="module")
def ray_running():
    """One embedded Ray for a module's calls to the API, with room for three workers."""
    with runtime.connected(ClusterSettings(workers=3, device="cpu")):
        yield


@pytest.fixture
def small(tmp_path):
    return write_case(tmp_path, SMALL_MARKET, SMALL_BOOK)
