"""`whatif` is the difference of two whole runs."""

import re
from pathlib import Path

import pytest

import hiersim_dist as hs
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.settings import ExposureSettings
from hiersim_dist.store.runfolder import SUMMARY, RunFolder, describe
from tests.support import BANK_MARKET, DATA, HEADER, exposure_of, hiersim, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
MARKET = f"""{BANK_MARKET}netting_sets:
  Near: {{client: A, threshold: 2000, minimum_transfer: 3000, margin_period: 10D}}
  Far: {{client: B, threshold: 9000, margin_period: 40D}}
"""
COLUMNS = f"{HEADER},strike,option,exercise,netting_set"
BOOK = [
    "T1,swap,A,EUR,1000000,pay,0,3,0.5,par,,,,Near",
    "T2,swaption,A,USD,500000,buy,1,4,1,0.035,,receiver,bermudan,",
    "T3,swap,B,USD,2000000,pay,0.3,2.7,0.6,0.03,,,,Far",
    "T4,fx_option,A,USD,300000,buy,,2,,,0.9,call,,",
]
NEW = [
    "longer,swap,A,EUR,700000,receive,0.2,3.7,0.5,0.02,,,,Near",
    "option,swaption,A,EUR,2000000,sell,1.3,3.3,1,0.025,,payer,,",
    "cap,cap,A,USD,2000000,buy,0.5,3,0.5,0.035,,,,",
    "opens,fx_forward,Idle,USD,100000,buy,,1.5,,,0.88,,,Fresh",
]


def files_of(folder, rows):
    return write_case(folder, MARKET, "\n".join([COLUMNS, *rows]))


def saved(folder, settings, files=None):
    """All that `exposure` leaves for it."""
    prepared, run = prepare(ExposureSettings(**files or files_of(folder, BOOK), **settings)), RunFolder(folder / "run")
    with run.claimed(
        describe("exposure", prepared.settings, prepared.sources), prepared.sources, resume=False, case=prepared.files()
    ):
        run.write_json(SUMMARY, {"format_version": 2})
    return run.location


@pytest.mark.parametrize("settings", [{}, {"default_time": "next_date", "sequence": "random"}], ids=str)
def test_it_is_the_difference_of_two_runs(tmp_path, settings):
    settings = settings | {"steps": 5, "horizon": 4, "paths": 2048, "seed": 3}
    given = {"run": saved(tmp_path, settings), "trades": files_of(tmp_path / "new", NEW)["book"]}
    rows = hs.whatif(**given).to_pylist() + hs.whatif(**given, together=True).to_pylist()
    base = exposure_of(**files_of(tmp_path, BOOK), **settings)[0]
    for row, added in zip(rows, [*([trade] for trade in NEW), NEW], strict=True):
        whole = exposure_of(**files_of(tmp_path, BOOK + added), **settings)[0]
        for side in ("cva", "dva"):
            gap = whole[side]["value"] - base[side]["value"]
            assert row[side] == pytest.approx(gap, abs=1e-5 * base["cva"]["value"]) and abs(gap) > 1
    assert rows[3]["cva_stderr"] == pytest.approx(whole["cva_by_client"]["Idle"]["stderr"], rel=1e-3)
    assert [row["netting_set"] for row in rows] == ["Near", "A", "A", "Fresh", None]


def test_a_new_margin_period_leaves_the_other_sets_paths_alone(tmp_path):
    market = f"{MARKET}  Fresh: {{client: Idle, margin_period: 60D}}"
    before, after = (
        exposure_of(**write_case(tmp_path, market, "\n".join([COLUMNS, *rows])), steps=8, paths=512)[1]["epe"]
        for rows in (BOOK, [*BOOK, NEW[3]])
    )
    assert after[:2] == pytest.approx(before[:2], rel=1e-5) and after[2].any()


def test_a_set_with_a_balance_and_no_trades_loses_nothing_before_its_first(tmp_path):
    market, settings = (
        f"{MARKET}  Fresh: {{client: Idle, balance: 1e5, margin_period: 14D}}",
        {"steps": 8, "paths": 2048},
    )
    before, after, new = (
        write_case(tmp_path / name, market, "\n".join([COLUMNS, *rows]))
        for name, rows in [("before", BOOK), ("after", [*BOOK, NEW[3]]), ("new", NEW[3:])]
    )
    (row,) = hs.whatif(run=saved(tmp_path, settings, before), trades=new["book"]).to_pylist()
    assert row["dva"] == pytest.approx(exposure_of(**after, **settings)[0]["dva_by_client"]["Idle"]["value"], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((",Idle,", ",Nobody,"), "'Nobody' is not a client"),
        ((",USD,", ",JPY,"), "'JPY' is not a currency"),
        (("1.5", "6.5"), "ends in 6.5 years, after the folder's 4; make the folder with horizon=7"),
        (("Fresh", "Near"), "belongs to client A"),
    ],
)
def test_what_is_refused(tmp_path, change, message):
    with pytest.raises(hs.InputError, match=f"line 2 .*{message}"):
        hs.whatif(run=saved(tmp_path, {}), trades=files_of(tmp_path / "new", [NEW[3].replace(*change)])["book"])


def test_a_folder_of_format_one_from_the_shell(tmp_path):
    """Its own book again doubles the CVA of a client that has no collateral."""
    run = hs.Run(DATA / "format-1")
    lines = (DATA / "format-1/inputs/book.csv").read_text().splitlines()
    (tmp_path / "new.csv").write_text("\n".join([lines[0], *(line for line in lines if ",B," in line)]))
    done = hiersim("whatif", f"run={run.location}", f"trades={tmp_path / 'new.csv'}", "together=true")
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.splitlines()[1].split(",")[4]) == pytest.approx(
        run.summary["cva_by_client"]["B"]["value"], rel=1e-5
    )


@pytest.mark.parametrize("clients", [4, 70], ids=["few", "many"])
def test_a_plain_client_among_others_gets_the_same_paths(tmp_path, clients):
    """Another client's margin calls draw more normals, and most clients are left out of the simulation."""
    files, settings = (
        hs.generate(trades=100, clients=clients, currencies=2, years=4, out=tmp_path / "bank"),
        {"steps": 3, "paths": 1024},
    )
    market = Path(files["market"]).read_text()
    first, second, third, *_, last = re.findall(r"^  (C\d+):", market, re.M)
    market = re.sub(rf"^  {second}:.*", f"  {second}: {{hazard: 0.02, recovery: 0.4}}", market, flags=re.M)
    market += f"  - [intensity.{third}, intensity.{first}, 0.2]\n"
    market += f"netting_sets: {{Near: {{client: {first}, margin_period: 10D}}}}\n"
    old = [f"T1,swap,{first},EUR,1e6,pay,0,4,1,par,Near", f"T2,swap,{last},USD,1e6,pay,0,4,1,par,"]
    new = f"T3,swap,{last},EUR,2e6,receive,0,3,1,par,"
    before, after, trades = (
        write_case(tmp_path / name, market, "\n".join([f"{HEADER},netting_set", *rows]))
        for name, rows in [("before", old), ("after", [*old, new]), ("new", [new])]
    )
    (row,) = hs.whatif(run=saved(tmp_path, settings, before), trades=trades["book"]).to_pylist()
    totals = [exposure_of(**own, **settings)[0]["cva"]["value"] for own in (before, after)]
    assert row["cva"] == pytest.approx(totals[1] - totals[0], abs=1e-5 * totals[0])
