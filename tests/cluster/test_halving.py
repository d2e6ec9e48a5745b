"""A run whose GPU runs out of memory while it makes labels goes on from its checkpoints, in smaller blocks."""

import pytest

from hiersim_dist.cluster import hardware, runtime
from hiersim_dist.cluster.training import train
from hiersim_dist.learning.model import from_bytes
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import ClusterSettings
from hiersim_dist.store.runfolder import RunFolder
from tests.support import CPU, ROOT, learned, process_of, scene_at

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")


def test_the_workers_start_again_with_half_the_block(small, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(hardware, "gpus", lambda: 1)
    monkeypatch.setenv("RAY_preload_python_modules", "tests.cluster.short_of_memory")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    process, folder, written = process_of(**small, paths=128, steps=4), RunFolder(tmp_path / "run"), []
    monkeypatch.setattr(
        folder, "write_model", lambda *given, write=folder.write_model: written.append(given[0]) or write(*given)
    )
    job, settings = process.job, ClusterSettings(device="cuda", workers=1, retries=0)
    with runtime.connected(settings):
        trained = train(job, lambda: job, settings, folder, progress=Progress(), clock=Stopwatch(), on_training=dict)
    assert "block of 128 paths at date 2; starting the workers again with blocks of half" in capsys.readouterr().err
    assert sorted(written) == [0, 1, 2, 3, 4] and folder.earliest_step() == 0 and trained.statistics.paths == 128
    scene = scene_at(process, 128, 1)
    found = process.client_values(from_bytes(folder.model_bytes(1), CPU), scene)
    expected = process.client_values(learned(process, down_to=1)[1], scene)
    assert (found - expected).norm() <= 1e-3 * expected.norm()
