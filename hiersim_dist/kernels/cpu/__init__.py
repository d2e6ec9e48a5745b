"""CPU loops. Each does rows [first, last) of its output, and its inner loop over paths vectorises."""

from hiersim_dist.kernels.cpu.bridges import accrued, bridge_earlier, log_fx_at
from hiersim_dist.kernels.cpu.draws import components, default_counts, default_dates, fractions, normals, sobol
from hiersim_dist.kernels.cpu.flows import flows_in_step, weigh_flows
from hiersim_dist.kernels.cpu.gaussian import gaussian_terms, stuck_terms
from hiersim_dist.kernels.cpu.gram import gram, prior_gaps
from hiersim_dist.kernels.cpu.learning import adam, head_slopes, moments, residuals
from hiersim_dist.kernels.cpu.losses import accumulate, default_loss, next_date_loss, roll_back, tally
from hiersim_dist.kernels.cpu.margin import call_before_default, margin_call
from hiersim_dist.kernels.cpu.market import affine, atoms, bridge, credit, keep_within
from hiersim_dist.kernels.cpu.option_sums import add_fx_options, add_rows, keep_exercised
from hiersim_dist.kernels.cpu.options import caplet_values, table_values
from hiersim_dist.kernels.cpu.tiled_flows import add_from_tiles, flows_on_tiles, net_on_tiles, weigh_on_tiles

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
    "flows_in_step",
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
    "weigh_flows",
    "weigh_on_tiles",
]
