"""`risk` through Ray, and the commands of its docs page."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hiersim_dist as hs
from hiersim_dist.sensitivity import calls
from tests.sensitivity.support import BOOK, MARKET
from tests.support import ROOT, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")


def test_the_docs_lead_from_a_book_to_a_charge(tmp_path):
    script = re.search(r"```sh\n(.*?)```", (ROOT / "docs/risk.md").read_text(), re.S)[1]
    script = script.replace(".venv/bin", str(Path(sys.executable).parent)).replace("examples/", f"{ROOT}/examples/")
    script = script.replace("case=desk", "case=desk steps=4 paths=512 device=cpu")
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert len(re.findall(r"^(?:currencies|clients|correlations)\..*: -?[\d,]+ ± ", done.stdout, re.M)) == 10
    (charge,) = csv.DictReader((tmp_path / "charge.csv").open())
    assert float(charge["cva"]) > 3 * float(charge["cva_stderr"]) > 0


def test_three_workers_that_lose_one_give_what_one_does(ray_running, tmp_path, monkeypatch):
    files = write_case(tmp_path, MARKET.replace("Idle", "<b>Idle"), BOOK.replace("pound", "<i>pound"))
    settings, marker = files | {"steps": 2, "paths": 300, "device": "cpu"}, tmp_path / "killed"
    one = hs.risk(**settings, workers=1, threads=1, out=tmp_path / "one")

    def dying_once(process, method, *arguments):
        if method == "weighed" and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return getattr(process, method)(*arguments)

    monkeypatch.setattr(calls, "_call", dying_once)
    three = hs.risk(**settings, workers=3, threads=1, out=tmp_path / "three")
    assert marker.exists() and len(three.summary["workers"]) > 1
    for table in (hs.Run.sensitivities, hs.Run.contributions):
        for name, own in table(one).to_pydict().items():
            assert table(three)[name].to_pylist() == (own if isinstance(own[0], str) else pytest.approx(own, rel=1e-7))
    assert one.sensitivities().column_names == ["metric", "client", "quote", "value", "stderr"]
    assert one.contributions().column_names == ["id", "client", "netting_set", "cva", "dva"]
    assert one.summary["cva"] == pytest.approx(hs.exposure(**settings, out=tmp_path / "plain").summary["cva"], rel=1e-6)

    page = Path(hs.write_report(one.location)).read_text()
    assert all(title in page for title in ("Curve risk", "Credit risk by client", "Vegas", "The largest contributions"))
    assert "&lt;i&gt;pound" in page and "<i>pound" not in page and "<b>Idle" not in page
    (row,) = (
        r for r in one.sensitivities().to_pylist() if tuple(r.values())[:3] == ("cva", "", "currencies.USD.fx.spot")
    )
    assert f">{row['value'] * 0.009:,.2f}<" in page
