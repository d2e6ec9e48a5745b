"""The paper's sweep over (M, N), with its fans for several N and for both label formulas."""

from hiersim_dist.cluster import runtime
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.commands.report import write_report
from hiersim_dist.commands.sweep import run_cells
from hiersim_dist.commands.validate import validate
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings, RunSettings, StudySettings
from hiersim_dist.store.folder import Folder

SIZES = {
    "laptop": ([1024, 4096, 16384], [1, 32, 256], {"states": 512, "inner": 256}),
    "paper": ([2**k for k in range(10, 18)], [2**k for k in range(12)], {"states": 16384, "inner": 1024}),
}
_FAN_PATHS = 16384


def run(settings: StudySettings, base: RunSettings, folder: Folder, progress: Progress) -> str:
    prepare(base)
    all_paths, all_draws, nested = SIZES[settings.size]
    all_paths, all_draws = settings.grid_paths or all_paths, settings.grid_draws or all_draws
    fan = min(all_paths, key=lambda paths: max(paths / _FAN_PATHS, _FAN_PATHS / paths))
    changes = [{"paths": m, "draws": n, "labels": "defaults"} for m in all_paths for n in all_draws]
    changes.append({"paths": fan, "draws": min(all_draws), "labels": "intensity"})
    cells = [(" ".join(f"{k}={v}" for k, v in own.items()), base.model_dump() | own) for own in changes]
    with runtime.connected(base):
        outcome = run_cells("run", cells, out=folder.location, progress=progress)
        for own in ({"paths": fan, "draws": max(all_draws), "labels": "defaults"}, changes[-1]):
            if (job := changes.index(own)) not in outcome.errors:
                cluster = base.model_dump(include=set(ClusterSettings.model_fields))
                validate(
                    run=folder.child(str(job)).location,
                    method="nested",
                    progress=progress,
                    **nested,
                    **cluster,
                )
    write_report(folder.location)
    outcome.raise_failures()
    return "\n".join(f"{row['overrides']}: error {row['error']:.1%}" for row in outcome.table.to_pylist())
