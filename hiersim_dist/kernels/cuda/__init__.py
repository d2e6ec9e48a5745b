"""CUDA loops: a thread a (row, path), with neighbouring threads on neighbouring paths."""

from hiersim_dist.kernels.cuda.draws import components, default_counts, default_dates, fractions, normals, sobol
from hiersim_dist.kernels.cuda.gaussian import gaussian_terms
from hiersim_dist.kernels.cuda.losses import accumulate, default_loss, next_date_loss, roll_back, tally
from hiersim_dist.kernels.cuda.market import affine, atoms, bridge, credit, keep_within
from hiersim_dist.kernels.cuda.options import caplet_values, table_values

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
    "fractions",
    "gaussian_terms",
    "keep_within",
    "next_date_loss",
    "normals",
    "roll_back",
    "sobol",
    "table_values",
    "tally",
]
