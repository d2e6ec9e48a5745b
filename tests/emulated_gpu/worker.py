"""Ray imports this as a worker process starts (RAY_preload_python_modules), which gives it the emulated GPU."""

import pytest
import torch._dynamo  # noqa: F401  (DDP loads it, and it must not meet the stand-in's torch.cuda while it loads)

from tests import emulated_gpu

mode, gpu = emulated_gpu.install(pytest.MonkeyPatch())
mode.__enter__()
