"""Training into an S3 server that answers slowly, against training into a local folder.

The server's own work takes this machine's cores from the job. So the same server is also timed with no delay.
"""

import os

from benchmarks.measure import command, ratio, run
from hiersim_dist.store.runfolder import Run
from tests.local_s3 import CREDENTIALS, LocalS3

REPEATS = 3
DELAY = 0.05  # seconds, added to each request


def _training_into(server: LocalS3, name: str, delay: float) -> float:
    server.delay = delay
    command("run", f"out={server.uri(name)}")
    server.delay = 0.0
    return Run(server.uri(name)).summary["seconds"]["training"]


def main() -> None:
    os.environ.update(CREDENTIALS, AWS_EC2_METADATA_DISABLED="true")
    run("paths=256", "steps=8")  # fills the kernel caches
    local, prompt, delayed = [], [], []
    with LocalS3().running() as server:
        for repeat in range(REPEATS):
            local.append(run()[1].summary["seconds"]["training"])
            delayed.append(_training_into(server, f"delayed-{repeat}", DELAY))
            prompt.append(_training_into(server, f"prompt-{repeat}", 0.0))
    store = f"S3 with {DELAY * 1000:g} ms a request"
    for name, baseline in [("a local folder", local), ("the same server with no delay", prompt)]:
        ratio(
            f"training until its last checkpoint counts, the time over that on {name}", baseline, delayed, against=store
        )
