"""The products that a book may hold."""

from hiersim_dist.products.base import Product
from hiersim_dist.products.basis_swap import BasisSwap
from hiersim_dist.products.cap_floor import Cap, Collar, Floor
from hiersim_dist.products.cross_currency_swap import CrossCurrencySwap
from hiersim_dist.products.fra import Fra
from hiersim_dist.products.fx_forward import FxForward
from hiersim_dist.products.fx_option import FxOption
from hiersim_dist.products.fx_swap import FxSwap
from hiersim_dist.products.payment import Payment
from hiersim_dist.products.single_leg import SingleLeg
from hiersim_dist.products.swap import Swap
from hiersim_dist.products.swaption import Swaption, SwaptionLeg

PRODUCTS: list[type[Product]] = [
    Swap,
    FxForward,
    FxOption,
    Fra,
    BasisSwap,
    CrossCurrencySwap,
    FxSwap,
    SingleLeg,
    Payment,
    Cap,
    Floor,
    Collar,
    Swaption,
    SwaptionLeg,
]
