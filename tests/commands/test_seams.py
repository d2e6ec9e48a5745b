"""A new product and a new metric take one file and one line each."""

import numpy as np
import pyarrow as pa
import pytest

import hiersim_dist as hs
from hiersim_dist.products.catalogue import PRODUCTS
from hiersim_dist.xva.metrics.catalogue import METRICS
from tests.support import HEADER, ROOT, write_case
from tests.toy_metric import FinalValue
from tests.toy_product import ZeroBond

MARKET = """\
reference_currency: EUR
currencies: {EUR: {curve: 0.03, rate: {reversion: 0.1, vol: 0.01}}}
clients: {A: {hazard: 0.05, recovery: 0.4}}
"""


@pytest.fixture
def toys(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))  # for the workers
    PRODUCTS.append(ZeroBond)
    METRICS.append(FinalValue())
    yield
    del PRODUCTS[-1], METRICS[-1]


def test_a_toy_product_and_a_toy_metric_run_end_to_end(toys, tmp_path):
    files, today = write_case(tmp_path, MARKET, f"{HEADER}\nZ,zero_bond,A,EUR,1000,buy,,5,,"), 1000 * np.exp(-0.15)
    assert hs.price(**files)["value"].to_pylist() == pytest.approx([today])
    run = hs.run(
        **files,
        metrics=["cva", "final"],
        pricing_dates=["3M", 1, 2],
        paths=4096,
        max_error=0.02,
        twin={"steps": [1, 2], "states": 64},
        out=tmp_path / "run",
    )
    assert run.summary["cva"]["value"] == pytest.approx(0.6 * today * -np.expm1(-0.1), rel=0.003)
    assert run.summary["final"]["value"] == pytest.approx(today, rel=0.003)
    assert set(run.validation()["metric"].to_pylist()) == {"cva", "final"}
    assert "FINAL today" in (tmp_path / "run/report.html").read_text()
    states = pa.table({"step": [2], "rate.EUR": [0.03], "defaulted.A": [False]})
    assert hs.predict(run=run.location, states=states)["final"][0].as_py() == pytest.approx(
        1000 * np.exp(-0.12), rel=0.005
    )
