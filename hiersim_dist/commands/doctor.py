"""`hiersim doctor`."""

import contextlib
from dataclasses import asdict
from typing import Any

import pyarrow as pa

from hiersim_dist.cluster import diagnosis, runtime
from hiersim_dist.cluster.diagnosis import Finding
from hiersim_dist.credentials import redacted
from hiersim_dist.progress import Progress
from hiersim_dist.settings import DoctorSettings


def doctor(settings: DoctorSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> pa.Table:
    """Checks this machine or, with `address`, every node: `node, check, status, detail`.

    A run with these settings would work unless some `status` is "failed". That row's `detail` says what to do.
    """
    settings, progress = DoctorSettings.of(settings, **changes), Progress.of(progress)
    is_local = not runtime.cluster_address(settings) and not runtime.is_connected()
    whole = "this machine" if is_local else "the cluster"
    findings: dict[str, list[Finding]] = {whole: []}
    progress.say("checking; the first time on a machine this compiles the kernels")
    if is_local:
        findings[whole] += diagnosis.examine(settings.device, needs_gpu=settings.device == "cuda")
    with contextlib.ExitStack() as stack:

        def connect() -> str:
            stack.enter_context(runtime.connected(settings))
            return "starts on this machine" if is_local else "connected"

        if all(finding.status != "failed" for finding in findings[whole]):
            findings[whole].append(connection := diagnosis.attempt("ray", connect))
            if connection.status == "ok":
                from hiersim_dist.cluster import survey

                findings |= {} if is_local else dict(survey.each_node(settings))
                findings[whole].append(survey.all_reduce(settings, progress))
    rows = [{"node": node, **asdict(f), "detail": redacted(f.detail)} for node, own in findings.items() for f in own]
    return pa.Table.from_pylist(rows)
