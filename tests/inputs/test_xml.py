"""ORE's files: the same results as a table's, every element accounted for, and damage never misread."""

import random
import re
import shutil

import numpy as np
import pytest

import hiersim_dist as hs
from tests.products.quantlib_market import as_csv
from tests.support import DATA, exposure_of

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
DESK = DATA / "ore-desk"
TRADES = {
    re.search(r'id="(\w+)"', t)[1]: t
    for t in re.findall(r"(?s)<Trade .*?</Trade>", (DESK / "portfolio.xml").read_text())
}


def portfolio(*trades):
    return '<?xml version="1.0" encoding="UTF-8"?>\n<Portfolio>\n' + "\n".join(trades) + "\n</Portfolio>\n"


@pytest.fixture
def priced(tmp_path):
    """Prices a portfolio's text or bytes, on a market that is quick to read."""
    market = re.sub(r"(?m)^(fixings|netting_sets).*\n", "", (DESK / "market.yaml").read_text())
    market = re.sub(r"discount_factors: .*", "curve: 0.03", market).replace("2026-12-18\n", "2021-12-18\n", 1)
    (tmp_path / "market.yaml").write_text(market)

    def price(content, **settings):
        (tmp_path / "p.xml").write_bytes(content.encode() if isinstance(content, str) else content)
        return hs.price(market=tmp_path / "market.yaml", book=tmp_path / "p.xml", **settings).to_pylist()

    return price


def leg(currency, pays, tenor, basis, data, notionals="<Notional>1000000</Notional>", more=""):
    return f"""<LegData><LegType>{"Fixed" if "FixedLeg" in data else "Floating"}</LegType><Payer>{pays}</Payer>
    <Currency>{currency}</Currency><Notionals>{notionals}</Notionals><DayCounter>{basis}</DayCounter>{more}
    <PaymentConvention>MF</PaymentConvention><ScheduleData><Rules><StartDate>2026-03-10</StartDate>
    <EndDate>2031-03-10</EndDate><Tenor>{tenor}</Tenor><Calendar>TARGET</Calendar><Convention>MF</Convention>
    </Rules></ScheduleData>{data}</LegData>"""


def floating(index, more=""):
    return f"<FloatingLegData><Index>{index}</Index>{more}</FloatingLegData>"


def trade(name, kind, data):
    envelope = "<Envelope><CounterParty>CP_CSA</CounterParty><NettingSetId>CSA</NettingSetId></Envelope>"
    return f'<Trade id="{name}"><TradeType>{kind}</TradeType>{envelope}<{kind}Data>{data}</{kind}Data></Trade>'


def elements(**children):
    return "".join(f"<{name}>{text}</{name}>" for name, text in children.items())


def both_forms():
    """(XML, row) of each product."""
    fixed, lag = "<FixedLegData><Rates><Rate>0.025</Rate></Rates></FixedLegData>", elements(PaymentLag=2)
    steps = '<Notional>1000000</Notional><Notional startDate="2028-03-10">600000</Notional>'
    swapped = elements(Exchanges=elements(NotionalInitialExchange="true", NotionalFinalExchange="true"))
    reset = elements(FXReset=elements(ForeignCurrency="EUR", ForeignAmount=1e6, FXIndex="FX-ECB-EUR-USD"))
    three, six = floating("EUR-EURIBOR-3M"), floating("EUR-EURIBOR-6M", "<Spreads><Spread>0.001</Spread></Spreads>")
    sofr, swap = floating("USD-SOFR", elements(Lookback="2D", RateCutoff=2)), {"type": "swap", "fixed_rate": 0.025}
    swap |= {"frequency": "1Y", "day_count": "30E/360"}
    yield (
        "Swap",
        leg("EUR", "true", "1Y", "30E/360", fixed, steps) + leg("EUR", "false", "6M", "A360", six, steps),
        swap | {"index": "EUR-EURIBOR-6M", "spread": 0.001, "notional_steps": "2028-03-10: 600k"},
    )
    yield (
        "Swap",
        leg("USD", "true", "1Y", "30E/360", fixed, more=lag) + leg("USD", "false", "1Y", "A360", sofr, more=lag),
        swap
        | {
            "currency": "USD",
            "index": "USD-SOFR",
            "observation_shift": 2,
            "lockout": 2,
            "shifted_accrual": "yes",
            "payment_date_calendar": "SOFR",
            "payment_lag": 2,
        },
    )
    yield (
        "Swap",
        leg("EUR", "true", "3M", "A360", three) + leg("EUR", "false", "6M", "A360", six),
        {"type": "basis_swap", "index": "EUR-EURIBOR-3M", "other_index": "EUR-EURIBOR-6M", "other_spread": 0.001},
    )
    euros = leg("EUR", "true", "3M", "A360", three, elements(Notional=1e6) + swapped)
    dollars = leg(
        "USD",
        "false",
        "3M",
        "A360",
        floating("USD-SOFR"),
        elements(Notional=1.1e6) + reset + swapped,
        elements(PaymentCalendar="TARGET"),
    )
    yield (
        "Swap",
        euros + dollars,
        {
            "type": "cross_currency_swap",
            "index": "EUR-EURIBOR-3M",
            "other_currency": "USD",
            "other_notional": 1.1e6,
            "other_index": "USD-SOFR",
            "other_frequency": "3M",
            "fx_reset": "yes",
        },
    )
    dates = {"start": "2027-06-10", "maturity": "2027-12-10", "direction": "buy"}
    fra = elements(StartDate=dates["start"], EndDate=dates["maturity"], Currency="EUR", Index="EUR-EURIBOR-6M")
    yield (
        "ForwardRateAgreement",
        fra + elements(LongShort="Long", Strike=0.02, Notional=1e6),
        dates | {"type": "fra", "index": "EUR-EURIBOR-6M", "fixed_rate": 0.02},
    )
    near = elements(NearDate=dates["start"], NearBoughtCurrency="USD", NearBoughtAmount=1e6, NearSoldCurrency="EUR")
    far = elements(NearSoldAmount=85e4, FarDate=dates["maturity"], FarBoughtAmount=84e4, FarSoldAmount=1e6)
    yield "FxSwap", near + far, dates | {"type": "fx_swap", "currency": "USD", "strike": 0.85, "far_strike": 0.84}


def test_a_book_gives_the_same_results_as_a_table_and_as_xml(tmp_path):
    usual = {"client": "CP_CSA", "netting_set": "CSA", "currency": "EUR", "notional": 1e6, "direction": "pay"}
    usual |= {"start": "2026-03-10", "maturity": "2031-03-10", "calendar": "TARGET"}
    forms = list(enumerate(both_forms()))
    (tmp_path / "book.xml").write_text(portfolio(*(trade(n, kind, data) for n, (kind, data, _) in forms)))
    (tmp_path / "book.csv").write_text(as_csv([{"id": n} | usual | row for n, (*_, row) in forms]))
    both = [{"market": DESK / "market.yaml", "book": tmp_path / name} for name in ("book.xml", "book.csv")]
    np.testing.assert_allclose(*(hs.price(**files)["value"] for files in both), rtol=1e-12)
    (one, profile), (other, same) = (exposure_of(**files, steps=7, paths=256) for files in both)
    assert one["cva"]["value"] == pytest.approx(other["cva"]["value"], rel=1e-5)
    np.testing.assert_allclose(profile["epe"], same["epe"], rtol=1e-4)


def test_every_unsupported_trade_is_listed_and_can_be_skipped(priced):
    odd = TRADES["SWAP_EOM"].replace("<FixedLegData>", "<FixedLegData><Surprise>1</Surprise>")
    text = portfolio(odd, TRADES["FX_FORWARD"], trade("E1", "EquityOption", ""))
    with pytest.raises(hs.InputError, match=r"(?s)SWAP_EOM.*<Surprise> on line \d+.*E1.*EquityOption"):
        priced(text)
    with pytest.warns(hs.HiersimWarning, match=r"(?s)SWAP_EOM.*E1"):
        assert priced(text, skip_unsupported=True) == priced(portfolio(TRADES["FX_FORWARD"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]>\n<Portfolio>&b;</Portfolio>', "line 1: a DTD is refused"),
        ("<Portfolio>\n<Trade>&b;</Trade></Portfolio>", "line 2: not well-formed XML: undefined entity"),
        ("<Portfolio><Trade>" + "<a>" * 40, "limit of 32 levels"),
        ("<NettingSetDefinitions/>", "expected <Portfolio>"),
        ("<Portfolio/>", "the book is empty"),
        (portfolio(TRADES["FX_FORWARD"], TRADES["FX_FORWARD"]), "duplicate of line"),
    ],
)
def test_what_is_refused_whole(priced, text, message):
    with pytest.raises(hs.InputError, match=message):
        priced(text)


def damaged(text, generator):
    tags, kind = [found.span() for found in re.finditer(r"</?[A-Z][^>]*>", text)], generator.randrange(5)
    (a, b), (c, d) = sorted(generator.sample(tags, 2))
    if kind == 0:
        return text[: generator.randrange(1, len(text))].encode()
    if kind == 1:
        return (text[:a] + text[c:d] + text[b:c] + text[a:b] + text[d:]).encode()
    if kind == 2:
        return (text[:a] + text[b:]).encode()
    declared = text.replace("UTF-8", generator.choice(["UTF-8", "UTF-16", "ISO-8859-1", "windows-1252"]))
    encoding = generator.choice(["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "utf-8"])
    content = declared.replace("\n", generator.choice(["\n", "\r\n"])).encode(encoding)
    return content if kind == 3 else content[: generator.randrange(8, len(content))]


def test_damaged_xml_gives_the_clean_result_or_its_line(priced):
    text = portfolio(*(TRADES[name] for name in ("SWAP_EOM", "XCCY_RESET", "FX_OPTION"))).replace(
        'SWAP_EOM"', 'Zürich"'
    )
    clean, generator, outcomes = priced(text), random.Random(0), []
    for _ in range(250):
        try:
            assert priced(damaged(text, generator)) == clean
            outcomes.append(True)
        except hs.InputError as error:
            assert re.search(r"p\.xml, line \d+", str(error))
            outcomes.append(False)
    assert 30 < sum(outcomes) < 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("<CSACurrency>EUR", "<CSACurrency>USD"), r"netting.xml, line \d+ \(netting set CSA\): <CSACurrency>"),
        (("<Bilateral>", "<Haircut>2</Haircut><Bilateral>"), r"<Haircut> on line \d+"),
        (("400000", "-4"), r"netting.xml, line \d+.*negative"),
    ],
)
def test_an_agreement_that_we_cannot_price_is_refused(tmp_path, change, message):
    shutil.copytree(DESK, tmp_path, dirs_exist_ok=True)
    (tmp_path / "netting.xml").write_text((DESK / "netting.xml").read_text().replace(*change))
    (tmp_path / "portfolio.xml").write_text(portfolio(TRADES["CSA_FX_FORWARD"]))
    with pytest.raises(hs.InputError, match=message):
        hs.price(market=tmp_path / "market.yaml", book=tmp_path / "portfolio.xml")
