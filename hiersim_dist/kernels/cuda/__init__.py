"""CUDA loops: a thread a (row, path), with neighbouring threads on neighbouring paths."""

from hiersim_dist.kernels.cuda.bridges import accrued, bridge_earlier, log_fx_at
from hiersim_dist.kernels.cuda.draws import components, default_counts, default_dates, fractions, normals, sobol
from hiersim_dist.kernels.cuda.gaussian import gaussian_terms, stuck_terms
from hiersim_dist.kernels.cuda.gram import gram, prior_gaps
from hiersim_dist.kernels.cuda.learning import adam, head_slopes, moments, residuals
from hiersim_dist.kernels.cuda.losses import accumulate, default_loss, next_date_loss, roll_back, tally
from hiersim_dist.kernels.cuda.margin import call_before_default, margin_call
from hiersim_dist.kernels.cuda.market import affine, atoms, bridge, credit, keep_within
from hiersim_dist.kernels.cuda.option_sums import add_fx_options, add_rows, keep_exercised
from hiersim_dist.kernels.cuda.options import caplet_values, table_values
from hiersim_dist.kernels.cuda.tiled_flows import add_from_tiles, flows_on_tiles, net_on_tiles, weigh_on_tiles

__all__ = [
    "accrued",
    "accumulate",
    "adam",
    "add_from_tiles",
    "add_fx_options",
    "add_rows",
    "affine",
    "atoms",
    "bridge",
    "bridge_earlier",
    "call_before_default",
    "caplet_values",
    "components",
    "credit",
    "default_counts",
    "default_dates",
    "default_loss",
    "flows_on_tiles",
    "fractions",
    "gaussian_terms",
    "gram",
    "head_slopes",
    "keep_exercised",
    "keep_within",
    "log_fx_at",
    "margin_call",
    "moments",
    "net_on_tiles",
    "next_date_loss",
    "normals",
    "prior_gaps",
    "residuals",
    "roll_back",
    "sobol",
    "stuck_terms",
    "table_values",
    "tally",
    "weigh_on_tiles",
]
