"""The products that a book may hold."""

from hiersim_dist.products.base import Product
from hiersim_dist.products.fx_forward import FxForward
from hiersim_dist.products.fx_option import FxOption
from hiersim_dist.products.swap import Swap

PRODUCTS: list[type[Product]] = [Swap, FxForward, FxOption]
