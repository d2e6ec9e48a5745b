"""A network's gradient as a GPU takes it: a few matrix products, and one kernel for the outputs and the loss.

Each product writes straight into its part of the flat gradient. Tests hold the result to autograd's.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from hiersim_dist.kernels import learning as kernels
from hiersim_dist.learning.losses import Loss
from hiersim_dist.learning.networks import Corrections, Dense, Network
from hiersim_dist.learning.rows import Rows


def gpu_gradient(network: Network, flat: Tensor, rows: Rows, loss: Loss, positive: bool) -> Tensor:
    """Returns the gradient of these rows' weighted loss. With `positive`, a rectified output has its rectifier on."""
    if isinstance(network, Dense):
        return _by_products(network, flat, rows, loss, rectified=positive and network.rectified)
    if isinstance(network, Corrections):
        return _by_products(network, flat, rows, loss, rectified=False)
    return by_autograd(network, flat, rows, loss, positive)


def by_autograd(network: Network, flat: Tensor, rows: Rows, loss: Loss, positive: bool) -> Tensor:
    """Returns the same gradient for any network, from its definition."""
    with torch.enable_grad():
        leaf = flat.detach().requires_grad_()
        values = network.forward(network.named(leaf), rows.features, rows.own, positive)
        return torch.autograd.grad((loss(values, rows.labels) * rows.weights).sum(), leaf)[0]


def _by_products(network: Network, flat: Tensor, rows: Rows, loss: Loss, *, rectified: bool) -> Tensor:
    """For a network whose outputs are linear in the last hidden layer. A slope is a derivative of the loss."""
    gradient = torch.empty_like(flat)
    weights, into = network.named(flat), network.named(gradient)

    units = [rows.features]  # what each layer reads
    sums = []  # what each layer's activation reads
    for layer in range(network.depth):
        sums.append(torch.addmm(weights[f"b{layer}"], weights[f"W{layer}"], units[-1]))
        units.append(getattr(F, network.activation)(sums[-1]))
    basis = torch.cat([units[-1], rows.features]) if isinstance(network, Corrections) else units[-1]

    # The weights that follow the last matrix are the tail, and the outputs' biases lead it.
    tail = sum(weights[name].numel() for name in network.head_shapes if name != "W_out")
    tail_slopes = flat.new_empty(tail, basis.shape[1])
    slopes = torch.mm(weights["W_out"], basis, out=tail_slopes[: len(rows.labels)])
    kernels.head_slopes(
        tail_slopes,
        flat[-tail:],
        own=None if rows.own is None else rows.own.contiguous(),
        labels=rows.labels.contiguous(),
        weights=rows.weights.contiguous(),
        level=loss.level,
        rectified=rectified,
    )
    torch.sum(tail_slopes, 1, out=gradient[-tail:])
    torch.mm(slopes, basis.T, out=into["W_out"])

    above = weights["W_out"][:, : network.width]
    for layer in reversed(range(network.depth)):
        slopes = _through_activation(network.activation, torch.mm(above.T, slopes), sums[layer])
        torch.mm(slopes, units[layer].T, out=into[f"W{layer}"])
        torch.sum(slopes, 1, keepdim=True, out=into[f"b{layer}"])
        above = weights[f"W{layer}"]
    return gradient


def _through_activation(activation: str, slopes: Tensor, sums: Tensor) -> Tensor:
    """Returns the slopes in an activation's inputs from those in its outputs, by the operation that autograd uses."""
    if activation == "silu":
        return torch.ops.aten.silu_backward(slopes, sums)
    return torch.ops.aten.softplus_backward(slopes, sums, beta=1, threshold=20)  # F.softplus's defaults
