"""Training into an S3 server that answers slowly, against training into a local folder."""

import os

from benchmarks.measure import command, ratio, run
from hiersim_dist.store.runfolder import Run
from tests.local_s3 import CREDENTIALS, LocalS3

PAIRS = 3
DELAY = 0.05  # seconds, added to each request


def main() -> None:
    os.environ.update(CREDENTIALS, AWS_EC2_METADATA_DISABLED="true")
    run("paths=256", "steps=8")  # fills the kernel caches
    local, remote = [], []
    with LocalS3().running() as server:
        server.delay = DELAY
        for pair in range(PAIRS):
            local.append(run()[1].summary["seconds"])
            server.requests.clear()
            command("run", f"out={server.uri(f'run-{pair}')}")
            requests = len(server.requests)
            remote.append(Run(server.uri(f"run-{pair}")).summary["seconds"])
    store = f"S3 with {DELAY * 1000:g} ms a request"
    for phase, name in [("training", "training, until its last checkpoint counts"), ("total", "the whole run")]:
        on_disk, on_s3 = ([seconds[phase] for seconds in runs] for runs in (local, remote))
        ratio(f"{name}, the time on S3 over that on a local folder", on_disk, on_s3, against=store)
    print(f"a run makes {requests} requests")
