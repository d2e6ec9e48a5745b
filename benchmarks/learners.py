"""One date at 5 years on the paper's case, M = 16,384, on one core: labels, features and training."""

import subprocess
import sys
from collections.abc import Callable

import torch

from benchmarks.measure import DEVICE, process_of, ratio, seconds
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward

REPEATS = 7
FEATURES, WIDTH, BATCH_ROWS, BATCHES, EPOCHS = 45, 38, 16384 * 256 // 32, 32, 8


def plain_torch_date() -> float:
    """Seconds of Algorithm 1's steps and epoch losses on unmerged rows, from one epoch. The refit is left out."""
    x, y = (torch.randn(BATCHES, BATCH_ROWS, size, device=DEVICE) for size in (FEATURES, 1))
    layers = [torch.nn.Linear(FEATURES, WIDTH), torch.nn.Softplus(), torch.nn.Linear(WIDTH, 1)]
    network = torch.nn.Sequential(*layers).to(DEVICE)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)

    def epoch(batches: int) -> None:
        for features, labels in zip(x[:batches], y):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(network(features), labels).backward()
            optimiser.step()
        with torch.no_grad():
            sum(torch.nn.functional.mse_loss(network(features), labels) for features, labels in zip(x[:batches], y))

    epoch(2)
    return EPOCHS * seconds(lambda: epoch(BATCHES))


def plain_torch(threads: int) -> float:
    """In a process of its own, as plain torch would run."""
    command = [sys.executable, "-m", "benchmarks.learners", str(threads)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def date_timer(**settings: object) -> Callable[[], float]:
    """Each call times the next date down from 51. Earlier dates only bring the labels forward."""
    process = process_of(**settings)
    backward = Backward(process, whole_shard(process))
    models = [backward.learn(step) for step in (100, 99)][-1]
    for step in range(98, 51, -1):
        backward.learn(step, models)
    steps = iter(range(51, 0, -1))
    return lambda: seconds(lambda: backward.learn(next(steps)))


def main() -> None:
    timers = [
        date_timer(learner="paper"),
        date_timer(learner="paper", draws=2048),
        date_timer(),
        lambda: plain_torch(1),
    ]
    paper, many, survival, plain = map(list, zip(*([timer() for timer in timers] for _ in range(REPEATS))))
    ratio("a date of learner=paper, N=256", paper, plain, against="plain torch on unmerged rows")
    ratio("N=2048 over N=256", paper, many, against="N=2048")
    ratio("a date of the default learner", survival, paper, against="learner=paper at N=256")


if __name__ == "__main__":
    torch.set_num_threads(int(sys.argv[1]))
    print(plain_torch_date())
