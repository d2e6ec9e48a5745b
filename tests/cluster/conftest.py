import pytest

from tests.local_s3 import CREDENTIALS, LocalS3


@pytest.fixture(scope="module")
def s3_server():
    with pytest.MonkeyPatch.context() as patch, LocalS3().running() as server:
        for name, value in CREDENTIALS.items():
            patch.setenv(name, value)
        yield server
