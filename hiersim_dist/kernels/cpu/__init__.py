"""CPU loops. Each does rows [first, last) of its output, and its inner loop over paths vectorises."""

from hiersim_dist.kernels.cpu.draws import components, default_counts, default_dates, fractions, normals, sobol
from hiersim_dist.kernels.cpu.flows import flows_in_step, weigh_flows
from hiersim_dist.kernels.cpu.gaussian import gaussian_terms
from hiersim_dist.kernels.cpu.gram import gram
from hiersim_dist.kernels.cpu.losses import accumulate, default_loss, next_date_loss, roll_back, tally
from hiersim_dist.kernels.cpu.market import affine, atoms, bridge, credit, keep_within
from hiersim_dist.kernels.cpu.options import caplet_values, table_values

__all__ = [
    "accumulate",
    "affine",
    "atoms",
    "bridge",
    "caplet_values",
    "components",
    "credit",
    "default_counts",
    "default_dates",
    "default_loss",
    "flows_in_step",
    "fractions",
    "gaussian_terms",
    "gram",
    "keep_within",
    "next_date_loss",
    "normals",
    "roll_back",
    "sobol",
    "table_values",
    "tally",
    "weigh_flows",
]
