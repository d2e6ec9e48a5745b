"""A trade's share is the slope of its set's figure in that trade's size, and the shares add up."""

from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hiersim_dist as hs
from tests.sensitivity.support import COLUMNS, MARKET, TRADES, risk_of
from tests.support import exposure_of, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
MORE = [
    "physical,swaption,A,USD,900000,buy,1,4,1,0.038,,,payer,physical,",
    "lent,swap,Idle,USD,700000,pay,0.2,3.2,1.5,0.03,USD-SOFR,,,,",
    "repaid,swap,Idle,USD,700000,receive,0.2,3.2,1.5,0.035,USD-SOFR,,,,",
]
TIMES = [{}, {"default_time": "next_date"}, {"default_time": "next_date", "labels": "intensity"}]


def files_of(folder, market=MARKET, scaled=None, factor=1.0):
    rows = [row.split(",") for row in TRADES + MORE]
    for row in rows:
        row[4] = str(float(row[4]) * (factor if row[0] == scaled else 1))
    return write_case(folder, market, "\n".join([COLUMNS, *map(",".join, rows)]))


def assert_sums(rows, summary):
    for side in {"cva", "dva"} & set(summary):
        sums = Counter()
        for row in rows:
            sums[row["client"]] += row[side]
        assert sums == {
            name: pytest.approx(own["value"], rel=1e-9) for name, own in summary[f"{side}_by_client"].items()
        }


@pytest.mark.parametrize("times", TIMES, ids=str)
def test_they_are_slopes_where_the_loss_scales_with_the_trades(tmp_path, times):
    """So it does with no collateral, and with collateral that has no threshold."""
    market = MARKET.replace("threshold: 9000, independent_amount: 500", "threshold: 0")
    settings = times | {"steps": 5, "paths": 2000}
    _, rows, summary = risk_of(**files_of(tmp_path, market), **settings, risks=[])
    assert_sums(rows, summary)
    for row in rows if not times else [row for row in rows if row["id"] in ("covered", "cap", "physical")]:
        if row["id"] != "prompt":
            up, down = (exposure_of(**files_of(tmp_path, market, row["id"], f), **settings)[0] for f in (1.002, 0.998))
            for side in ("cva", "dva"):
                slope, whole = (
                    (up[side]["value"] - down[side]["value"]) / 0.004,
                    summary[f"{side}_by_client"][row["client"]],
                )
                assert row[side] == pytest.approx(slope, rel=5e-3, abs=2e-3 * whole["value"] + 1e-3), row


@pytest.mark.parametrize("times", TIMES[:2], ids=str)
def test_collateral_that_is_never_called_leaves_them_as_they_are(tmp_path, times):
    found = []
    for terms in (
        "",
        ", threshold: 0, minimum_transfer: 1e9, margin_period: 40D",
        ", threshold: 9000, minimum_transfer: 5000, balance: 3000, independent_amount: 500, margin_period: 40D",
    ):
        market = MARKET.replace(", threshold: 9000, independent_amount: 500, margin_period: 40D", terms)
        _, rows, summary = risk_of(**files_of(tmp_path, market), **times, steps=5, paths=1000, risks=[])
        assert_sums(rows, summary)
        found.append([row["cva"] for row in rows if row["netting_set"] == "Far"])
    assert found[1] == pytest.approx(found[0], rel=1e-3) and sum(found[2]) < 0.9 * sum(found[0])


def test_a_large_books_are_slopes_too(tmp_path):
    files = hs.generate(trades=4500, clients=6, currencies=2, years=4, products="linear", out=tmp_path / "bank")
    settings, book = {"steps": 3, "paths": 2048}, pq.read_table(files["book"])
    _, rows, summary = risk_of(**files, **settings, risks=[])
    assert_sums(rows, summary)
    kinds, notional = book["type"].to_pylist(), book["notional"].to_numpy()
    is_scaled = [kind in ("swap", "basis_swap") and number % 3 == 0 for number, kind in enumerate(kinds)]
    if "notional_steps" in book.column_names:
        is_scaled = [own and not steps for own, steps in zip(is_scaled, book["notional_steps"].to_pylist())]
    found = []
    for change in (0.02, -0.02):
        scaled = pa.array(notional * [1 + change * own for own in is_scaled])
        pq.write_table(
            book.set_column(book.column_names.index("notional"), "notional", scaled), tmp_path / "book.parquet"
        )
        found.append(exposure_of(market=files["market"], book=tmp_path / "book.parquet", **settings)[0]["cva"]["value"])
    share = sum(row["cva"] for row, own in zip(rows, is_scaled, strict=True) if own)
    assert share == pytest.approx((found[0] - found[1]) / 0.04, rel=0.003)
