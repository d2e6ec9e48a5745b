"""The rule for headers, in every kind of table: the clean file's result, or a refusal that names the header."""

import random
import warnings

import numpy as np
import pytest

import hiersim_dist as hs
from hiersim_dist.cli import main
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.pricing.netting import trade_values
from hiersim_dist.settings import InputSettings

MARKET = """\
valuation_date: 2026-12-18
reference_currency: EUR
currencies:
  EUR: {curve: curve.csv, rate: {reversion: 0.05, vol: 0.01}}
  USD: {curve: factors.csv, rate: {reversion: 0.05, vol: 0.01}, fx: {spot: 0.86, vol: 0.1}}
clients: clients.csv
netting_sets: sets.csv
"""
TABLES = {
    "book": """\
id,type,client,netting_set,currency,notional,current_notional,direction,start,maturity,frequency,float_frequency,\
day_count,float_day_count,calendar,business_day_convention,roll,stub,payment_lag,fixed_rate,spread,last_fixing,index,\
status,strike,option,pair
T1,swap,A,A-1,EUR,5000000,4000000,pay,2026-03-31,2031-08-15,1Y,,30/360,ACT/360,TARGET,following,EOM,long_final,2,\
0.025,0.004,0.021,EURIBOR-3M,live,,,
T2,swap,B,,USD,2000000,,receive,2027-01-04,2029-01-04,6M,3M,ACT/360,ACT/365F,US,,,,,0.004,,,,cancelled,,,
T3,swap,B,,USD,2000000,,receive,2027-01-04,2029-01-04,6M,3M,ACT/360,ACT/365F,US,,,,,0.035,,,,live,,,
T4,fx_option,B,,USD,1000000,,buy,,2028-06-15,,,,,,,,,,,,,,live,0.9,put,USDEUR
T5,fx_forward,B,,USD,1000000,,buy,,2028-06-15,,,,,,,,,,,,,,live,1.1,,EURUSD
""",
    "curve": "term,zero_rate\n6M,0.002\n5Y,0.004\n",
    "factors": "term,discount_factor\n1Y,0.96\n5Y,0.83\n",
    "clients": "client,recovery,hazard,cds.1Y,cds.5Y,initial,reversion,mean,vol\n"
    "A,0.4,,0.008,0.014,,,,\nB,0.3,0.03,,,0.01,0.3,0.02,0.05\n",
    "sets": "netting_set,client,threshold,own_threshold,independent_amount,margin_period\nA-1,A,90000,5000,200,10D\n",
}
RATES = {
    "fixed_rate",
    "spread",
    "last_fixing",
    "zero_rate",
    "recovery",
    "hazard",
    "cds.1Y",
    "cds.5Y",
    "initial",
    "mean",
}
AMOUNTS = {"notional", "current_notional", "threshold", "own_threshold", "independent_amount"}


def grid(name):
    return [line.split(",") for line in TABLES[name].splitlines()]


def write(folder, **changed):
    (folder / "market.yaml").write_text(MARKET)
    for name in TABLES:
        (folder / f"{name}.csv").write_text("\n".join(",".join(row) for row in changed.get(name) or grid(name)))
    return {"market": str(folder / "market.yaml"), "book": str(folder / "book.csv")}


def result(folder, settings=None, **changed):
    """All that a job takes from the files."""
    inputs = load_inputs(InputSettings(**write(folder, **changed), **settings or {}))
    market, times = inputs.market, np.array([0.5, 3.0, 8.0])
    numbers = [*trade_values(inputs.book, market, include_due=True), *inputs.book.netting_set]
    for client in market.clients:
        numbers += [client.recovery, *vars(client.cir).values(), *client.shift_integral(times)]
    for netting_set in inputs.book.netting_sets:
        numbers += [v or 0 for v in vars(netting_set.collateral).values()] if netting_set.collateral else [-1] * 7
    return pytest.approx([*numbers, *market.currencies[0].curve.log_discount(times)], rel=1e-9)


def with_column(name, header, cell):
    return [[*row, header if i == 0 else cell] for i, row in enumerate(grid(name))]


def misspelt(generator, header):
    i, letter = generator.randrange(len(header) - 1), generator.choice("aeinrst")
    slips = [header[i + 1] + header[i], header[i + 1], header[i] + letter + header[i + 1], letter + header[i + 1]]
    return header[:i] + generator.choice(slips) + header[i + 2 :]


def decorated(generator, header):
    spaced = header.replace("_", " ").title()
    forms = ["Deal {}", "{} *", "{} 1", "{} (as agreed)", "{} value", "src.{}", "[{}]", "{} Input", "My{}", " {} "]
    return generator.choice(forms).format(generator.choice([header, spaced, spaced.upper()]))


def changed_table(generator, name):
    """(the rows, the header that was changed or added)."""
    header, *rows = grid(name)
    i, change = generator.randrange(len(header)), generator.choice(["misspell", "decorate", "rescale", "add"])
    if change == "add":  # the true values move to a second header, and the first keeps a blank
        header.append(decorated(generator, header[i]))
        for row in rows:
            row.append(row[i])
            row[i] = ""
        return [header, *rows], header[-1]
    if change == "rescale" and header[i] in RATES | AMOUNTS:
        units = {"%": 100, "bp": 1e4, "bps": 1e4, "pct": 100} if header[i] in RATES else {"mm": 1e-6, "k": 1e-3}
        unit, form = generator.choice(list(units)), generator.choice(["{} ({})", "{} [{}]", "{} {}", "{} (in {})"])
        for row in rows:
            row[i] = row[i] and f"{float(row[i]) * units[unit]:.10g}"
        header[i] = form.format(header[i], unit)
    else:
        header[i] = (misspelt if change == "misspell" else decorated)(generator, header[i])
    return [header, *rows], header[i]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("tries", [20, pytest.param(80, marks=pytest.mark.slow)])
def test_a_changed_header_gives_the_clean_result_or_is_named(tmp_path, name, tries):
    clean, generator, outcomes = result(tmp_path).expected, random.Random(name), []
    for _ in range(4 * tries if name == "book" else tries):
        rows, header = changed_table(generator, name)
        try:
            outcomes.append("read" if result(tmp_path, **{name: rows}) == clean else f"MISREAD {header}")
        except hs.InputError as error:
            outcomes.append("refused" if header.strip() in str(error) else f"UNNAMED {header}: {error}")
    assert sorted(set(outcomes)) == ["read", "refused"], "\n".join(sorted(set(outcomes)))


HARMLESS = {
    "book": {"Trader": "JS", "Rating": "BBB", "Account No": "0041", "Book": "RATES-1", "Trade Date": "2025-01-15"}
    | {"MtM": "-1200.5", "PV01": "450", "Comment": "rolled from T0", "Counterparty Name": "A plc", "Par Rate": "2.4%"}
    | {"Next Reset Date": "2027-03-31", "Notional EUR Equivalent": "4300000", "Ref": "X-1", "Tenor": "5Y"}
    | {"Legal Entity": "Bank AG", "Counterparty Rating": "A", "Reporting Currency": "EUR", "Sales Margin": "12000"}
    | {"Barrier": "none", "Style": "European", "Active": "Y", "Amortising": "No", "Delivery": "Physical"}
    | {
        "Portfolio": "P1",
        "Desk": "Rates",
        "Capacity": "Agent",
        "Settlement Instructions": "SSI-4",
        "Source System": "X",
        "Confirmation Status": "Matched",
        "Product": "Vanilla",
    },
    "clients": {
        "Rating": "BBB",
        "Sector": "Utilities",
        "Country": "DE",
        "LEI": "5493",
        "Market Cap": "9bn",
        "State": "NY",
    },
    "sets": {"Comment": "signed 2019", "Haircut": "0", "Currency": "EUR", "Call Frequency": "Daily", "Law": "English"},
    "curve": {"Source": "Desk", "Compounding": "Continuous", "Par Rate": "2.1%", "Ticker": "X1"},
}


@pytest.mark.parametrize("name", HARMLESS)
def test_harmless_columns_change_nothing_and_are_listed_in_one_warning(tmp_path, name):
    rows = [[*row, *(HARMLESS[name].values() if i else HARMLESS[name])] for i, row in enumerate(grid(name))]
    with warnings.catch_warnings(record=True, action="always") as shown:
        assert result(tmp_path, **{name: rows}) == result(tmp_path).expected
    (listed,) = [str(warning.message) for warning in shown if "not read" in str(warning.message)]
    assert all(repr(header) in listed for header in HARMLESS[name])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "header", "cell"),
    [
        *(("book", "Knock-Out Level", "1.2"), ("book", "Style", "American"), ("book", "Active", "N")),
        *(("book", "Delivery Date", "2040-01-02"), ("book", "Coupon Delay", "3"), ("book", "Amortization", "yes")),
        *(("book", "Cap Level", "4%"), ("book", "Reset Type", "Arrears"), ("book", "Swap Type", "Zero coupon")),
        *(("book", "First Coupon Date", "2027-05-04"), ("book", "Notional 2", "77"), ("book", "CSA Threshold", "1000")),
        *(("book", "Early Termination Date", "2028-01-04"), ("book", "Agreement Ref", "X9"), ("book", "Leverage", "2")),
        *(("sets", "Haircut", "5"), ("sets", "Collateral Held", "7"), ("sets", "CSA Type", "One-way")),
        *(
            ("sets", "Threshold Currency", "USD"),
            ("sets", "Netting Enforceable", "No"),
            ("clients", "CDS 7Y mid", "90"),
        ),
        *(("clients", "Defaulted", "true"), ("curve", "Compounding", "Annual"), ("curve", "Quote Type", "Par swap")),
    ],
)
def test_a_term_that_we_do_not_read_is_refused_unless_ignored(tmp_path, name, header, cell):
    with pytest.raises(hs.InputError, match=f"{name}.csv, line 2: the column '{header}'.*columns=.*ignore_columns="):
        result(tmp_path, **{name: with_column(name, header, cell)})
    ignored = result(tmp_path, {"ignore_columns": [header.upper()]}, **{name: with_column(name, header, cell)})
    assert ignored == result(tmp_path).expected


@pytest.mark.filterwarnings("ignore")
def test_totals_and_currencies_in_the_markets_tables(tmp_path):
    clean, (header, row) = result(tmp_path).expected, grid("sets")
    total = ["Total", "0.7", "0.03", "0.008", "0.014", "0.01", "0.3", "0.02", "0.05"]
    assert result(tmp_path, clients=[*grid("clients"), total]) == clean
    oil = ["Total", "0.4", "0.01", *[""] * 6]
    assert len(result(tmp_path, clients=[*grid("clients"), oil]).expected) > len(clean)
    assert result(tmp_path, sets=[header, ["", "-", "€", "EUR k", "", ""], [*row[:3], "5", *row[4:]]]) == clean
    assert (
        result(tmp_path, sets=[[*header[:2], "Threshold (EUR mm)", *header[3:]], [*row[:2], "0.09", *row[3:]]]) == clean
    )
    with pytest.raises(hs.InputError, match=r"'threshold', which is threshold, cannot be in \$"):
        result(tmp_path, sets=[header, ["", "", "$", "", "", ""], row])


def test_ignoring_a_header_that_another_table_needs_is_warned_of_and_can_be_scoped(tmp_path):
    book = with_column("book", "Threshold", "1000")
    with pytest.warns(hs.HiersimWarning) as shown:
        assert result(tmp_path, {"ignore_columns": "book.csv/Threshold"}, book=book) == result(tmp_path).expected
        assert not any("without its threshold" in str(warning.message) for warning in shown)
        result(tmp_path, {"ignore_columns": "Threshold"}, book=book)
    assert any("sets.csv" in str(w.message) and "without its threshold" in str(w.message) for w in shown)


@pytest.mark.filterwarnings("ignore")
def test_columns_and_ignore_columns_from_the_command_line_and_a_config_file(tmp_path, capsys):
    files = [f"{role}={path}" for role, path in write(tmp_path).items()]
    assert main(["price", *files]) == 0
    clean, rows = capsys.readouterr().out, with_column("book", "Cap (in/out)", "1")
    rows[0][0], rows[0][20], rows[1][20] = "Deal Ref", "Mgn (bp)", "40"
    write(tmp_path, book=rows)
    (tmp_path / "mine.yaml").write_text("columns: {Deal Ref: id, Mgn (bp): spread}\nignore_columns: [Cap (in/out)]\n")
    typed = ["columns={Deal Ref: id, Mgn (bp): spread}", "ignore_columns=[Cap (in/out)]"]
    for given in (typed, ["-cd", str(tmp_path), "-cn", "mine"], [*typed, "-cd", str(tmp_path), "-cn", "mine"]):
        assert main(["price", *files, *given]) == 0 and capsys.readouterr().out == clean
    assert main(["price", *files, "columns={Deal Ref: ident}"]) == 2
    assert "maps 'Deal Ref' to 'ident'" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore")
def test_rate_unit_reaches_every_table_but_does_not_shrink_decimals(tmp_path):
    percent = {name: grid(name) for name in ("book", "curve", "clients")}
    for header, *rows in percent.values():
        for row in rows:
            row[:] = [f"{100 * float(c):.6g}" if c and h in RATES | {"vol"} else c for h, c in zip(header, row)]
    assert result(tmp_path, {"rate_unit": "percent"}, **percent) == result(tmp_path).expected
    with pytest.raises(hs.InputError, match="clients.csv, line 2: cds.1Y: '0.8' could be a percentage"):
        result(tmp_path, clients=percent["clients"])
    with pytest.raises(hs.InputError, match=r"curve.csv, line 2.*could be a decimal in spite of rate_unit"):
        result(tmp_path, {"rate_unit": "percent"}, **percent | {"curve": grid("curve")})


@pytest.mark.parametrize(("typed", "hint"), [("366D", "1.0001] years$"), ("10", "write 10D"), ("2Y", "years$")])
def test_a_hint_fits_its_cause(tmp_path, typed, hint):
    rows = grid("sets")
    rows[1][-1] = typed
    with pytest.raises(hs.InputError, match=f"margin_period: {typed} is outside .*{hint}"):
        result(tmp_path, sets=rows)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("spread", "0.25", "25.00% is far outside"),
        ("fixed_rate", "0.45", "45.00% is far outside"),
        ("strike", "9", "9 is far"),
    ],
)
def test_a_value_far_outside_the_market_is_warned_of(tmp_path, column, cell, message):
    rows = grid("book")
    rows[4 if column == "strike" else 3][rows[0].index(column)] = cell
    with pytest.warns(hs.HiersimWarning) as shown:
        result(tmp_path, book=rows)
    assert any(f"{column}: {message}" in str(warning.message) for warning in shown)


@pytest.mark.parametrize("index", ["EUR-CMS-10Y", "USD-LIBOR-3M", "HICPxT", "SOFR", "Banana", "ESTR average"])
def test_an_index_that_we_would_misprice_is_refused(tmp_path, index):
    rows = grid("book")
    rows[1][rows[0].index("index")] = index
    with pytest.raises(hs.InputError, match=f"line 2 .*index: '{index}'"):
        result(tmp_path, book=rows)
