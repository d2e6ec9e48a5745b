"""Strata's trade CSV gives what the same trades give in our own columns."""

import numpy as np
import pytest

import hiersim_dist as hs
from tests.products.quantlib_market import as_csv
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
THEIRS = {"Counterparty": "CP_CAP", "Trade Date": "2026-12-16", "Notional": 1e6}
OURS = {"client": "CP_CAP", "currency": "EUR", "notional": 1e6, "calendar": "TARGET"}
SWAP = {"type": "swap", "direction": "pay", "start": "2027-03-18", "maturity": "2032-03-18", "fixed_rate": 0.025}
SWAP |= {"frequency": "1Y", "day_count": "30/360", "index": "EUR-EURIBOR-6M"}
BY_CONVENTION = {"Convention": "EUR-FIXED-1Y-EURIBOR-6M", "Buy Sell": "Buy", "Period To Start": "P3M", "Tenor": "P5Y"}
BY_CONVENTION |= {"Fixed Rate": 2.5}
DOLLARS = {
    "Convention": "USD/EUR",
    "Buy Sell": "Sell",
    "Currency": "USD",
    "FX Rate": 0.85,
    "Payment Date": "15/06/2027",
}
FORWARD = {"currency": "USD", "direction": "sell", "strike": 0.85, "maturity": "2027-06-15"}


def leg(number, direction, frequency, **terms):
    terms |= {"Direction": direction, "Frequency": frequency, "Start Date": "18/03/2027", "End Date": "18/03/2032"}
    return {f"Leg {number} {name}": cell for name, cell in (terms | {"Date Calendar": "EUTA"}).items()}


PAIRS = [
    ("Swap", BY_CONVENTION, SWAP),
    (
        "Swap",
        BY_CONVENTION | {"Convention": "USD-FIXED-1Y-SOFR-OIS"},
        SWAP | {"currency": "USD", "index": "USD-SOFR", "day_count": "ACT/360", "calendar": "SOFR", "payment_lag": 2},
    ),
    (
        "Swap",
        {"Currency": "EUR"}
        | leg(1, "Pay", "P1Y", **{"Fixed Rate": 2.5, "Day Count": "30/360 ISDA"})
        | leg(2, "Receive", "P6M", Index="EUR-EURIBOR-6M", Spread=0.1),
        SWAP | {"spread": 0.001},
    ),
    (
        "Fra",
        {"Convention": "EUR-EURIBOR-3M", "Buy Sell": "Sell", "Period To Start": "P3M", "Fixed Rate": 2},
        {"type": "fra", "direction": "sell", "start": "2027-03-18", "maturity": "2027-06-18", "fixed_rate": 0.02}
        | {"index": "EUR-EURIBOR-3M"},
    ),
    ("FxSingle", DOLLARS, FORWARD | {"type": "fx_forward"}),
    (
        "FxSwap",
        DOLLARS | {"Far FX Rate": 0.84, "Far Payment Date": "15/12/2027"},
        FORWARD | {"type": "fx_swap", "start": "2027-06-15", "maturity": "2027-12-15", "far_strike": 0.84},
    ),
    (
        "FxVanillaOption",
        DOLLARS | {"Long Short": "Long", "Expiry Date": "15/06/2027"},
        FORWARD | {"type": "fx_option", "direction": "buy", "option": "put"},
    ),
]


def values(tmp_path, rows, **settings):
    (tmp_path / "book.csv").write_text(as_csv(rows))
    return hs.price(market=DATA / "ore-desk" / "market.yaml", book=tmp_path / "book.csv", **settings)["value"]


def test_each_product_is_read_as_ours(tmp_path):
    theirs = [{"Strata Trade Type": kind, "Id": n} | THEIRS | row for n, (kind, row, _) in enumerate(PAIRS)]
    theirs.insert(1, {"Strata Trade Type": "Variable", "Start Date": "18/03/2029", "Notional": 5e5})
    ours = [{"id": n} | OURS | row for n, (*_, row) in enumerate(PAIRS)]
    ours[0]["notional_steps"] = "2029-03-18: 500k"
    np.testing.assert_allclose(values(tmp_path, theirs), values(tmp_path, ours), rtol=1e-9)


def test_a_cell_that_is_not_read_refuses_its_trade_alone(tmp_path):
    plain = {"Strata Trade Type": "Swap", "Id": "plain"} | THEIRS | BY_CONVENTION
    rows = [plain, plain | {"Id": "odd", "Leg 1 Known Amount": 5}, {"Strata Trade Type": "Cds", "Id": "credit"}]
    with pytest.raises(hs.InputError, match=r"(?s)line 3.*odd.*Known Amount.*line 4.*credit.*Cds"):
        values(tmp_path, rows)
    assert len(values(tmp_path, rows, skip_unsupported=True)) == 1
