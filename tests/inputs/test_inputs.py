"""Files as people save them give the clean file's result; bad ones are refused with place and cause."""

import csv
import datetime
import io
import re

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hiersim_dist as hs
from hiersim_dist import limits
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.settings import InputSettings
from tests.support import HEADER, SMALL_BOOK, SMALL_MARKET, exposure_of, write_case

MARKET = "valuation_date: 2026-12-18\n" + SMALL_MARKET.replace("  B:", "  Bäcker €:")
BOOK = f"""\
{HEADER},spread,last_fixing
T1,swap,A,EUR,1500000,pay,2026-03-02,2031-03-25,6M,0.033,0.008,0.021
T2,swap,Bäcker €,USD,250000.5,receive,2027-01-04,2029-01-04,3M,0.041,,
"""


def respelled(*pairs, text=BOOK):
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


def continental(delimiter):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", BOOK.replace(",", delimiter))


def dates_as(form):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda m: datetime.date.fromisoformat(m[0]).strftime(form), BOOK)


def typed_rows():
    def typed(cell):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
            return datetime.datetime.fromisoformat(cell)
        return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None

    return [[typed(cell) for cell in row] for row in csv.reader(io.StringIO(BOOK))]


def workbook(percent_header=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Trades")
    for row in [["Swap book"], [], *typed_rows()]:
        sheet.append(row)
    if percent_header:  # one cell shows as 3.3%, and one is typed as 4.1
        sheet["J3"], sheet["J4"].number_format, sheet["J5"] = percent_header, "0.00%", 4.1
    book.save(file)
    return file.getvalue()


def parquet():
    (header, *rows), file = typed_rows(), io.BytesIO()
    pq.write_table(pa.table(dict(zip(header, map(list, zip(*rows))))), file)
    return file.getvalue()


SPELLINGS = {
    "bom": BOOK.encode("utf-8-sig"),
    "utf-16": BOOK.encode("utf-16"),
    "utf-16 without a mark": BOOK.encode("utf-16-le"),
    "windows-1252 and crlf": BOOK.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": continental(";"),
    "decimal commas in one column": respelled(("0,021", "2.1%"), text=continental(";")),
    "tabs": continental("\t"),
    "points in thousands": respelled(("1500000", "1.500.000"), ("250000,5", "250.000,5"), text=continental(";")),
    "commas in thousands": respelled(("1500000", '"1,500,000"'), ("250000.5", '"250,000.50"')),
    "other thousands": respelled(("1500000", "1'500'000"), ("250000.5", "250\xa0000.5")),
    "case and spacing": respelled(("fixed_rate", " Fixed Rate "), ("swap", " SWAP"), ("EUR", "eur "), ("6M", "6 m")),
    "synonyms": respelled(
        ("client", "Counterparty"), ("currency", "Ccy"), ("id,", "Trade Id,"), (",pay", ",Payer"), ("receive", "Rec")
    ),
    "title and blank rows": "Book of 18 December\n\n" + BOOK.replace("\nT2", "\n\n,,,,\nT2") + "\n\n",
    "units": respelled(("0.033", "3.3%"), ("0.008", "80bp"), ("0.021", "2.1 %"), ("6M", "Semi-annual")),
    "no-break space": respelled(("Bäcker €", "Bäcker\xa0€")),
    "month names": dates_as("%d-%b-%y"),
    "day first": dates_as("%d/%m/%Y"),
    "month first": dates_as("%m/%d/%Y"),
    "short rows and a comment": respelled(("last_fixing", "last_fixing,comment"), ("0.021", '0.021,"two\nlines"')),
    "date serials": respelled(("2029-01-04", "47122"), ("2026-03-02", "46083.0")),
    "a total row": BOOK + "Total,,,,1750000.5,,,,,,,\n",
    "a bare sum": BOOK + ",,,,1750000.5,,,,,,,\n",
    "units in headers": respelled(
        ("notional", "Notional (mm)"),
        ("1500000", "1.5"),
        ("250000.5", "0.2500005"),
        ("spread", "Spread bps"),
        ("0.008", "80"),
    ),
    "a row of units": respelled(
        ("\nT1", "\n,,,,k,,,,months,%,,\nT1"),
        ("1500000", "1500"),
        ("250000.5", "250.0005"),
        ("6M", "6"),
        ("0.033", "3.3"),
        ("0.041", "4.1%"),
    ),
    "two columns for a field": respelled(
        ("last_fixing", "last_fixing,Coupon (%)"), ("0.041,,", ",,,4.1"), ("0.021", "0.021,3.3")
    ),
    "a data frame's index": respelled(("id,", "index,id,"), ("T1", "0,T1"), ("T2", "1,T2")),
    "xlsx with percent formats under a percent header": workbook("Fixed Rate (%)"),
    "xlsx": workbook(),
    "parquet": parquet(),
}


def priced(folder, book=BOOK, market=MARKET, **settings):
    files = write_case(folder, market, "")
    (folder / "book.csv").write_bytes(book if isinstance(book, bytes) else book.encode())
    return hs.price(**files, **settings)


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_files_values(tmp_path, name):
    clean, found = priced(tmp_path), priced(tmp_path, SPELLINGS[name])
    assert found.drop_columns("value").equals(clean.drop_columns("value"))
    assert found["value"].to_pylist() == pytest.approx(clean["value"].to_pylist(), rel=1e-12)


EITHER_ORDER = respelled(("25/03", "02/03"), text=dates_as("%d/%m/%Y"))
EITHER_MARK = f"{HEADER}\nT,swap,A,EUR,1.500,pay,0,5,1,par".replace(",", ";")


@pytest.mark.parametrize(
    ("book", "setting", "value", "clean"),
    [
        (EITHER_ORDER, "date_order", "day_first", respelled(("03-25", "03-02"))),
        (
            respelled(("0.033", "3.3"), ("0.008", "80bp"), ("0.021", "2.1"), ("0.041", "4.1")),
            "rate_unit",
            "percent",
            BOOK,
        ),
        (EITHER_MARK, "decimal", "comma", EITHER_MARK.replace("1.500", "1500")),
    ],
)
def test_ambiguity_is_refused_with_the_setting_that_settles_it(tmp_path, book, setting, value, clean):
    with pytest.raises(hs.InputError, match=rf"book.csv, line 2.*{setting}={value}"):
        priced(tmp_path, book)
    assert priced(tmp_path, book, **{setting: value})["value"].to_pylist() == pytest.approx(
        priced(tmp_path, clean)["value"].to_pylist()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",A,", ",Z,", r"line 2 \(trade T1\): client: 'Z' is not a client"),
        ("USD", "USF", "line 3.*currency: 'USF'.*did you mean USD"),
        ("T2", "T1", "line 3.*id: duplicate of line 2"),
        ("1500000", "NaN", "line 2.*notional: 'NaN' is not a finite number"),
        ("1500000", "1e999", "line 2.*notional"),
        ("1500000", "-5", "line 2.*negative"),
        ("1500000", "1,500,000", "line 2: 14 cells, but the header has 12"),
        ("0.033", "", "line 2.*fixed_rate: is empty"),
        ("0.008", "#N/A", "line 2.*spread"),
        (",pay", ",buy", "line 2.*direction: 'buy' is not one of pay, receive"),
        ("2029-01-04", "2027-01-04", "line 3.*not after the start"),
        ("2029-01-04", "2029-02-30", "line 3.*not a date of the calendar"),
        ("2029-01-04", "4712", "line 3.*limit of 100 years"),
        ("3M", "0", "line 3.*frequency"),
        ("3M", "1e-9", "line 3.*periods"),
        ("0.021", "", r"line 2 \(trade T1\): last_fixing: is needed"),
        ("notional", "size", "line 1: missing column notional"),
        ("spread", "Notional", "both mean notional"),
        (",A,", ',"A,', "line 2: a quotation mark"),
        (BOOK, HEADER, "the book is empty"),
        (BOOK, "", "the file is empty"),
    ],
)
def test_a_bad_book_is_refused_with_its_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(hs.InputError, match=f"book.csv.*{message}"):
        priced(tmp_path, respelled((old, new)))


def test_all_bad_rows_are_counted_and_the_first_twenty_shown(tmp_path):
    with pytest.raises(hs.InputError) as caught:
        priced(tmp_path, HEADER + "".join(f"\n{i},swap,A,EUR,x,pay,0,1,1,par" for i in range(50)))
    assert str(caught.value).startswith("50 problems")
    assert re.findall(r"line (\d+)", str(caught.value)) == [str(line) for line in range(2, 22)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vol: 0.015", "vol: -0.015", "line 7: currencies.USD.rate.vol: -0.015 is negative"),
        ("vol: 0.015", "vol: .nan", "line 7.*not a number"),
        ("vol: 0.015", "volatility: 0.015", "line 7.*volatility: is not a known key"),
        ("recovery: 0.25", "recovery: 25", "line 13.*write 25%"),
        ("  Idle:", "  A:", "line 14: the key A is repeated .first at .*line 12"),
        ("    fx: {spot: 0.9, vol: 0.15}\n", "", "line 6: currencies.USD: a foreign currency needs fx"),
        ("reference_currency: EUR", "reference_currency: GBP", "line 2.*'GBP' is not a currency"),
        ("intensity.A, 0.3", "intensity.Z, 0.3", "line 17.*'intensity.Z' is not a factor"),
        (
            "intensity.A, 0.3]",
            "rate.USD, 0.9]\n  - [rate.EUR, fx.USD, 0.9]",
            "semi-definite among rate.EUR, rate.USD, fx.USD",
        ),
        ("hazard: 0.02", "cds: {1Y: 500bp, 2Y: 50bp}", "line 14: clients.Idle.cds.*2 years implies a negative hazard"),
        (
            "hazard: 0.02",
            "hazard: 0.001, intensity: {initial: 0.1, reversion: 1, mean: 0.1, vol: 0.3}",
            "Idle.*negative",
        ),
        ("clients:", "clients: [", "line 1[0-9]: not valid YAML"),
        ("bank:", "loop: &a [*a]\nbank:", "nested too deeply"),
        ("bank:", "netting_sets: absent.csv\nbank:", "line 9.*absent.csv: no such file"),
    ],
)
def test_a_bad_market_is_refused_with_its_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(hs.InputError, match=f"market.yaml.*{message}"):
        priced(tmp_path, market=respelled((old, new), text=MARKET))


def test_collateral_that_reaches_no_trade_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="no trade names the netting set A-ISDA"):
        priced(tmp_path, market=MARKET + "netting_sets: {A-ISDA: {client: A, threshold: 0}}")


def test_yaml_keeps_names_as_typed_and_reads_exponents(tmp_path):
    market = respelled(
        ("  A:", "  NO:"),
        ("intensity.A", "intensity.NO"),
        ("  B:", "  007:"),
        ("hazard: 0.02", "hazard: 1e-3"),
        text=SMALL_MARKET,
    )
    clients = load_inputs(
        InputSettings(**write_case(tmp_path, market, respelled((",A,", ",NO,"), (",B,", ",007,"), text=SMALL_BOOK)))
    ).market.clients
    assert [client.name for client in clients] == ["007", "Idle", "NO"]
    assert clients[1].shift(2.0) == pytest.approx(0.001)


def test_tables_stand_in_for_curves_clients_and_netting_sets(tmp_path):
    inline = """\
reference_currency: EUR
currencies:
  EUR: {curve: {0.5: 0.02, 5: 0.03}, rate: {reversion: 0.1, vol: 0.01}}
  USD: {discount_factors: {1: 0.96, 5: 0.8}, rate: {reversion: 0.1, vol: 0.01}, fx: {spot: 0.9, vol: 0.1}}
clients:
  A: {cds: {1: 0.008, 5: 0.014}, recovery: 0.4}
  B: {intensity: {initial: 0.1, reversion: 0.3, mean: 0.08, vol: 0.15}, recovery: 0.25}
netting_sets:
  B: {client: B, threshold: 10000, margin_period: 10D}
"""
    tabled = respelled(
        ("{0.5: 0.02, 5: 0.03}", "eur.csv"), ("discount_factors: {1: 0.96, 5: 0.8}", "curve: usd.csv"), text=inline
    )
    tabled = tabled.partition("clients:")[0] + "clients: clients.csv\nnetting_sets: sets.csv\n"
    for name, text in {
        "eur": "Tenor;Zero Rate\n6M;2%\n5Y;0,03\n",
        "usd": "term,DF\n0,1\n1,0.96\n5,0.8\n",
        "clients": "Counterparty,recovery,CDS 1Y,cds.5Y,initial,reversion,mean,vol\n"
        "A,40%,80bp,140bp,,,,\nB,0.25,,,0.1,0.3,0.08,0.15\n",
        "sets": 'netting_set,client,threshold,MPoR\nB,B,"10,000.00",10D\n',
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    first, second = (
        exposure_of(**write_case(tmp_path, market, SMALL_BOOK), steps=4, paths=50)[0] for market in (inline, tabled)
    )
    assert first["cva"] == pytest.approx(second["cva"]) and first["cva"]["value"] > 0
    (tmp_path / "sets.csv").write_text("netting_set,client,threshold\nB,B,0\nC,B,-1\n")
    with pytest.raises(hs.InputError, match="sets.csv, line 3.*threshold.*negative"):
        hs.price(**write_case(tmp_path, tabled, SMALL_BOOK))


@pytest.mark.parametrize(
    ("limit", "value"), [("TABLE_BYTES", 100), ("YAML_BYTES", 100), ("TRADES", 1), ("WORKBOOK_BYTES", 100)]
)
def test_inputs_beyond_a_limit_are_refused(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(hs.InputError, match=f"limit of {value}"):
        priced(tmp_path, workbook() if "WORK" in limit else BOOK)


def test_names_written_to_csv_cannot_be_formulas_and_nothing_is_overwritten(tmp_path):
    out = tmp_path / "values.csv"
    priced(tmp_path, respelled(("T1", "=1+1"), ("T2", "@SUM(A1)")), out=out)
    written = out.read_text()
    assert [row["id"] for row in csv.DictReader(io.StringIO(written))] == ["'=1+1", "'@SUM(A1)"]
    with pytest.raises(hs.InputError, match="already exists"):
        priced(tmp_path, out=out)
    assert out.read_text() == written


def test_the_synthetic_bank_is_seeded_seasoned_and_uneven(tmp_path):
    first, again, other = (
        hs.generate(trades=3000, clients=50, years=20, seed=s, out=tmp_path / n) for n, s in zip("abc", (1, 1, 2))
    )
    books = [pq.read_table(files["book"]) for files in (first, again, other)]
    assert books[0].equals(books[1]) and not books[0].equals(books[2])
    sizes = sorted(count["counts"] for count in books[0]["client"].value_counts().to_pylist())
    assert len(sizes) == 50 and sizes[-1] > 30 * sizes[0]
    assert sum(start < datetime.date(2026, 12, 18) for start in books[0]["start"].to_pylist()) > 2500
    assert len(hs.price(**first)) == 3000
