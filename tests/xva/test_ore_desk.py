"""A desk's book in ORE's files, against ORE's results. tests/data/ore-desk/README.md has its terms."""

import csv
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

import hiersim_dist as hs
from tests.support import DATA, exposure_of, learned, process_of
from tests.xva.test_by_client import validated

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
DESK = DATA / "ore-desk"
FILES = {"market": str(DESK / "market.yaml"), "book": str(DESK / "portfolio.xml")}
AS_ORE = {"pricing_dates": [f"{91 * k}D" for k in range(1, 29)], "due_flows": "exclude", "default_time": "next_date"}
CLIENTS = sorted(f"CP_{row['netting_set']}" for row in csv.DictReader((DESK / "expected_xva.csv").open()))


def expected(name, **only):
    with open(DESK / f"expected_{name}.csv") as file:
        return [row for row in csv.DictReader(file) if all(row[key] == value for key, value in only.items())]


def test_values_and_flows_are_ores(tmp_path):
    table = hs.price(**FILES, due_flows="exclude", flows=tmp_path / "flows.parquet")
    values, flows = {row["id"]: row["value"] for row in table.to_pylist()}, pq.read_table(tmp_path / "flows.parquet")
    assert values == {r["id"]: pytest.approx(float(r["value"]), abs=400) for r in expected("values")}
    for trade in {row["id"] for row in expected("flows")} & set(values) - {"FX_OPTION", "CAP", "FLOOR"}:
        ours, theirs = [row for row in flows.to_pylist() if row["id"] == trade], expected("flows", id=trade)
        for kind, columns in [("interest", ["pay_date", "accrual_start", "accrual_end"]), ("", ["pay_date"])]:
            own, other = (
                sorted(
                    [row["currency"], *(str(row[c]) for c in columns)]
                    for row in rows
                    if kind in row["flow_type"].lower()
                )
                for rows in (ours, theirs)
            )
            assert own == other, trade
        fixed = [(r["pay_date"], float(r["amount"])) for r in theirs if (r["fixing_date"] or "0") < "2026-12-18"]
        if trade != "XCCY_RESET":  # whose notionals are not yet known
            for date, amount in fixed:
                assert any(str(r["pay_date"]) == date and abs(r["amount"] - amount) < 0.01 for r in ours), (trade, date)


def misses(summary, profile, name, rows):
    """(the profiles' largest gap, over their peak; that of the CVA and the DVA, over the larger)."""
    theirs = np.array([[float(row[side]) for row in rows] for side in ("epe", "ene")])
    ours = np.array([profile[side][CLIENTS.index(f"CP_{name}"), 1:] for side in ("epe", "ene")])
    client = next(line for line in (DESK / "market.yaml").open() if f"CP_{name}:" in line)
    hazard, recovery = (float(client.split(key)[1].strip(" }\n").split(",")[0]) for key in ("hazard:", "recovery:"))
    lost = -np.diff(np.exp(-np.outer([hazard, 0.008], np.arange(29) * 91 / 365))) * [[1 - recovery], [0.6]]
    xva, found = (lost * theirs).sum(1), [summary[f"{s}_by_client"][f"CP_{name}"]["value"] for s in ("cva", "dva")]
    return np.abs(ours - theirs).max() / theirs.max(), np.abs(found - xva).max() / xva.max()


def test_exposures_cva_and_dva_are_ores():
    result = exposure_of(**FILES, **AS_ORE, paths=65536)
    for name in sorted({client[3:] for client in CLIENTS}):
        found = misses(*result, name, expected("exposure", netting_set=name))
        print(f"{name}: profile {found[0]:.2%}, adjustments {found[1]:.2%}")
        assert np.all(np.less(found, (0.05, 0.03) if name == "CSA" else (0.025, 0.015))), name


@pytest.mark.parametrize(
    ("variant", "change"), [("no_mta", (">500000<", ">0<")), ("no_collateral", ("Flag>true", "Flag>false"))]
)
def test_the_collateralised_sets_variants_are_ores(tmp_path, variant, change):
    shutil.copytree(DESK, tmp_path, dirs_exist_ok=True)
    (tmp_path / "netting.xml").write_text((DESK / "netting.xml").read_text().replace(*change))
    result = exposure_of(**FILES | {"market": tmp_path / "market.yaml"}, **AS_ORE, paths=65536)
    found = misses(*result, "CSA", expected("csa_variants", variant=variant))
    print(f"{variant}: profile {found[0]:.2%}, adjustments {found[1]:.2%}")
    assert found[0] < 0.05 and found[1] < 0.03
    assert misses(*result, "CSA", expected("exposure", netting_set="CSA"))[1] > 0.03


def test_the_learned_cva_is_close_at_mid_life():
    process = process_of(**FILES, steps=16, paths=8192)
    book, clients = validated(process, learned(process, down_to=7), 7, states=128)
    assert book["error"] < 0.02 and clients["CP_CSA"]["error"] < 0.1
