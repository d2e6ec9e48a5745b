"""Ray imports this as a worker process starts (RAY_preload_python_modules), which gives it the stand-in GPU."""

import pytest
import torch._dynamo  # noqa: F401  (DDP loads it, and it must not meet the stand-in's torch.cuda while it loads)

from tests import stand_in_gpu

stand_in_gpu.install(pytest.MonkeyPatch()).__enter__()
