"""The CPU's results on the samples, which ship with the package so that a GPU is checked with no CPU kernel compiled.

After a change to a kernel or to the samples, `python -m hiersim_dist.kernels.answers` writes them again.
"""

import re
from pathlib import Path

import torch
from torch import Tensor

from hiersim_dist.kernels.samples import sample_results

FILE = Path(__file__).with_suffix(".txt")
COMMAND = "python -m hiersim_dist.kernels.answers"
_HEADER = f"# Written by `{COMMAND}`. A line has a sample's name, its shape and its values."
_LINE = re.compile(r"^(\S+) \[([\d ]*)\] (.*)$", re.MULTILINE)
_ROUNDING = 1e-6  # a line that is this close stays as it is, so that another processor's last digits change nothing


def shipped() -> dict[str, Tensor]:
    """Returns each sample's answer, in float64."""
    found = {}
    for name, shape, values in _LINE.findall(FILE.read_text()):
        flat = torch.tensor([float(value) for value in values.split()], dtype=torch.float64)
        found[name] = flat.reshape([int(size) for size in shape.split()])
    return found


def gap(result: Tensor, answer: Tensor) -> float:
    """Returns the largest difference. It is infinite if the shapes differ, or if either holds a NaN."""
    if result.shape != answer.shape:
        return torch.inf
    return float((result.cpu().double() - answer).abs().nan_to_num(torch.inf, torch.inf).max())


def rewrite() -> None:
    """Writes the answers of this CPU. It also repairs a file that a merge left with conflicts."""
    before = shipped() if FILE.exists() else {}
    lines = [_HEADER]
    for name, result in sorted(sample_results(torch.device("cpu")).items()):
        answer = before[name] if name in before and gap(result, before[name]) < _ROUNDING else result.double()
        values = " ".join(f"{value:.7f}".rstrip("0").rstrip(".") for value in answer.flatten().tolist())
        lines.append(f"{name} [{' '.join(map(str, answer.shape))}] {values}")
    FILE.write_text("\n\n".join(lines) + "\n")  # git merges changes to lines that are not neighbours


if __name__ == "__main__":
    rewrite()
