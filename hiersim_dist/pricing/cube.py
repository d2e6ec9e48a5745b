"""One date of the mark-to-market cube: a kernel for the atoms, then one matrix product."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.pricing.options import black
from hiersim_dist.pricing.plan import DatePlan
from hiersim_dist.simulation.simulator import as_float32

_OPTION_VALUES_AT_ONCE = 1 << 20


def fx_rates(gaussian: Tensor) -> Tensor:
    """[currency, path], reference currency per unit."""
    fx = gaussian[len(gaussian) // 2 :].exp()
    fx[0] = 1.0
    return fx


class Pricer:
    """A DatePlan on a device."""

    def __init__(self, plan: DatePlan, device: torch.device) -> None:
        self._currency = torch.tensor(plan.currency, device=device)
        self._constant = as_float32(plan.constant, device)
        self._exponents = as_float32(plan.exponents, device)
        self._weights = as_float32(plan.weights, device)
        self._option_terms = as_float32(plan.option_terms, device)[..., None]
        self._option_views = as_float32(plan.option_views, device)[..., None]
        self._option_currency = torch.tensor(plan.options.currency, device=device)
        self._option_counter = torch.tensor(plan.options.counter, device=device)
        self._option_set = torch.tensor(plan.options.netting_set, device=device)

    def values(self, gaussian: Tensor, lags: Sequence[Tensor], views: int = 1) -> Tensor:
        """[view, netting set, path] in the reference currency, for the plan's first `views` views."""
        currencies, paths = len(gaussian) // 2, gaussian.shape[1]
        rates = gaussian[:currencies]
        lags = lags[: self._exponents.shape[1] - 1]
        atoms = launch.atoms(
            currency=self._currency,
            constant=self._constant,
            exponents=self._exponents,
            rates=torch.stack([rates, *lags]) if lags else rates[None],
            fx=fx_rates(gaussian),
        )
        values = (self._weights[:views].flatten(0, 1) @ atoms).unflatten(0, (views, -1))
        chunk = max(1, _OPTION_VALUES_AT_ONCE // max(paths, 1))
        for first in range(0, len(self._option_set), chunk):
            rows = slice(first, first + chunk)
            currency, counter = self._option_currency[rows], self._option_counter[rows]
            options = black(
                self._option_terms[:, rows],
                log_fx=gaussian[currencies + currency] * (currency > 0)[:, None],
                rate=rates[currency],
                counter_log_fx=gaussian[currencies + counter] * (counter > 0)[:, None],
                counter_rate=rates[counter],
                exp=torch.exp,
                ndtr=torch.special.ndtr,
            )
            values.index_add_(1, self._option_set[rows], options * self._option_views[:views, rows])
        return values
