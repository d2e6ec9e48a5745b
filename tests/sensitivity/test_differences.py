"""Every kind of sensitivity is a central difference of whole runs on the same paths."""

import pytest

from hiersim_dist.commands.load import load_inputs
from hiersim_dist.sensitivity import probes, work
from hiersim_dist.sensitivity.quotes import quotes_of
from hiersim_dist.settings import InputSettings
from tests.sensitivity.support import BOOK, COLUMNS, MARKET, assert_agree, differences, risk_of
from tests.support import DATA, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
DESK = {"market": str(DATA / "ore-desk/market.yaml"), "book": str(DATA / "ore-desk/portfolio.xml")}


def compare(folder, chosen, *, jumps=(), **settings):
    """With half of `risk`'s own steps."""
    quotes = quotes_of(
        load_inputs(InputSettings(**{k: v for k, v in settings.items() if k in ("case", *DESK)})).market_file
    )
    steps = {quote.name: quote.step * 0.5 for quote in quotes if chosen(quote, quotes)}
    found, _, summary = risk_of(only=steps, **settings)
    assert_agree(found, differences(folder, steps, **settings), steps, summary, jumps)
    return found


def one_of_each_kind(quote, quotes):
    alike = [own for own in quotes if (own.parameter, own.paths[0][0]) == (quote.parameter, quote.paths[0][0])]
    return quote is alike[len(alike) // 2]


def test_each_kind_of_quote(tmp_path):
    found = compare(tmp_path, one_of_each_kind, **write_case(tmp_path, MARKET, BOOK), steps=4, paths=2048)
    assert ("cva", "A", "currencies.GBP.fx.spot") in found and ("dva", "B", "bank.cds.5Y") in found
    assert not [key for key in found if key[1] == "Idle" or "Idle" in key[2] or "spread" in key[2]]
    assert not [key for key in found if key[:2] == ("cva", "B") and key[2].startswith(("bank", "clients.A"))]


@pytest.mark.parametrize("labels", ["defaults", "intensity"])
def test_defaults_at_the_next_date(tmp_path, labels):
    def chosen(quote, quotes):
        return quote.name in ("currencies.EUR.swaps.2Y", "currencies.GBP.rate.vol", "clients.A.cds.2Y")

    settings = {"steps": 4, "paths": 1000, "default_time": "next_date", "labels": labels, "sequence": "random"}
    compare(tmp_path, chosen, **write_case(tmp_path, MARKET, BOOK), **settings)


def test_a_large_books_ways(tmp_path, monkeypatch):
    """Flows as events, probes by channel, and a correlation with a client whose rerun leaves the others out."""
    import hiersim_dist as hs

    monkeypatch.setattr(probes, "FEW", 10)
    monkeypatch.setattr(work, "FEW", 10)
    monkeypatch.setattr(work, "MANY_SETS", 10)
    files = hs.generate(trades=1500, clients=50, currencies=2, years=5, products="linear", out=tmp_path / "bank")
    settings, correlation = files | {"steps": 3, "paths": 2048}, "correlations.fx.USD.intensity.C01"
    steps = {"currencies.USD.curve.1Y": 1e-4, "currencies.EUR.curve.5Y": 1e-4, correlation: 0.01}
    (found, _, summary), expected = risk_of(only=steps, **settings), differences(tmp_path / "own", steps, **settings)
    assert [key[1] for key in found if key[2] == correlation] == ["", "C01"]
    assert_agree(
        found, {key: own for key, own in expected.items() if key[2] != correlation or key[1] == "C01"}, steps, summary
    )


@pytest.mark.parametrize("default_time", ["within_step", "next_date"])
def test_the_reference_curve_moves_what_collateral_is_worth(tmp_path, default_time):
    """The sets hold only dollars, so nothing else moves them."""
    market = MARKET.replace("[[1Y, 3Y, 70bp], [2Y, 2Y, 80bp]]", "0.007").replace("swaptions", "vol")
    market = market.replace("implied_vols: {1Y: 10%, 3Y: 11%}", "vol: 0.1").replace(
        "threshold: 4000", "threshold: 9000"
    )
    market = market.replace("margin_period: 40D", "margin_period: 40D, minimum_transfer: 10")
    rows = [f"{own},swap,{own},USD,2000000,pay,0,4,1,0.03,,,,,{name}" for own, name in [("B", "Far"), ("C", "Prompt")]]
    settings = write_case(tmp_path, market, "\n".join([COLUMNS, *rows]))
    settings |= {"steps": 4, "paths": 2048, "default_time": default_time}
    steps = {"currencies.EUR.swaps.2Y": 2e-4, "currencies.EUR.swaps.5Y": 2e-4}
    found = risk_of(only=steps, **settings, risks="curve")[0]
    for key, slopes in differences(tmp_path, steps, **settings).items():
        assert found.get(key, [0])[0] == pytest.approx(slopes.mean(), rel=5e-3, abs=0.05), key
    assert all(abs(found["cva", client, "currencies.EUR.swaps.2Y"][0]) > 10 for client in "BC")


def test_a_wrong_sensitivity_is_caught():
    key, summary = ("cva", "", "q"), {"cva": {"value": 1.0}}
    assert_agree({key: (1.005, 0.0)}, {key: 1.0}, {"q": 0.01}, summary)
    for wrong in [{key: (1.02, 0.005)}, {}]:
        with pytest.raises(AssertionError):
            assert_agree(wrong, {key: 1.0}, {"q": 0.01}, summary)


@pytest.mark.slow
def test_every_quote_of_hard(tmp_path):
    compare(tmp_path, lambda *_: True, case="hard", steps=20, paths=8192)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "jumps"),
    [
        ({"case": "quoted"}, ["Alder Utilities", "Damson Bank", "Elm Property"]),
        (DESK, ["CP_BERMUDAN", "CP_CSA", "CP_SWAPTION_PHYS"]),
    ],
    ids=["quoted", "ore-desk"],
)
def test_each_kind_on_a_desks_book(tmp_path, files, jumps):
    compare(tmp_path, one_of_each_kind, jumps=jumps, **files, steps=14, paths=16384)
