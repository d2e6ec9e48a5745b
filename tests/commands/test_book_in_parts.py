"""A book that is read, netted and planned in parts comes to what the driver makes of it whole."""

import warnings

import numpy as np
import pytest

import hiersim_dist as hs
from hiersim_dist import notices
from hiersim_dist.commands.prepare import prepare, with_plans
from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.pricing.kept import digest
from hiersim_dist.sensitivity import probes
from hiersim_dist.settings import ExposureSettings, RiskSettings, RunSettings
from hiersim_dist.store.casefile import read_case
from hiersim_dist.store.folder import Folder
from tests.commands.large_books import Apart, in_parts, mixed_bank
from tests.support import CPU, HEADER, SMALL_MARKET, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.notices.HiersimWarning")


def prepared(settings, cores=None, rows=30):
    """(what `prepare` gives or the text of its error, its warnings)."""
    with notices.collected(), in_parts(rows), warnings.catch_warnings(action="ignore"):
        try:
            return prepare(settings, cores=cores and (lambda: cores)), notices.so_far()
        except hs.InputError as error:
            return str(error), notices.so_far()


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    settings = RunSettings(**mixed_bank(tmp_path_factory.mktemp("bank")), steps=3, paths=64)
    return settings, prepared(settings), prepared(settings, Apart())


def saved(prepared, path):
    folder = Folder(path)
    for name, content in prepared.files().items():
        folder.write(name, content)
    return read_case(folder)[1]


def assert_same_flows(ours, expected):
    assert ours.pairs == expected.pairs
    for one, other in zip([*ours.fixed, *ours.floating], [*expected.fixed, *expected.floating], strict=True):
        assert digest(one.flows) == digest(other.flows)
        np.testing.assert_allclose(one.amounts.toarray(), other.amounts.toarray(), rtol=1e-12, atol=1e-6)


def test_the_saved_case_and_the_warnings_are_the_drivers(bank, tmp_path):
    _, (whole, expected_warnings), (parts, found_warnings) = bank
    assert parts.held and not whole.held and parts.settings == whole.settings
    assert found_warnings == expected_warnings and any("more rows are like it" in text for text in found_warnings)
    ours, expected = saved(parts, tmp_path / "parts"), saved(whole, tmp_path / "whole")
    assert ours.netting_sets == expected.netting_sets and (ours.last_payments == expected.last_payments).all()
    (flows, fx_options, rate_options), (their_flows, their_fx_options, their_options) = ours.valuers, expected.valuers
    assert flows.pairs and len(fx_options.strike) and len(rate_options.caplets.amount) and rate_options.names
    assert_same_flows(flows, their_flows)
    assert digest(fx_options) == digest(their_fx_options)
    assert digest(rate_options.stages, rate_options.names) == digest(their_options.stages, their_options.names)
    assert_same_flows(rate_options.swaps, their_options.swaps)
    assert sorted(rate_options.caplets.amount) == sorted(their_options.caplets.amount)  # theirs go by currency


def exposure_of(job):
    return job.on(CPU).exposure(range(job.paths))


def test_plans_give_the_drivers_values_and_the_same_bits_on_any_number_of_cores(bank):
    settings, (whole, _), (parts, _) = bank
    theirs, ours = whole.job(), parts.job()
    expected, found = exposure_of(theirs), exposure_of(ours)
    assert len(ours.case.margins) == 2 and ours.shared_sets == theirs.shared_sets
    np.testing.assert_allclose(found.profile, expected.profile, atol=1e-6 * np.abs(expected.profile).max())
    np.testing.assert_allclose(found.losses[:, 0], expected.losses[:, 0], rtol=1e-5)
    assert ours.case.ahead.plans.keys() == theirs.case.ahead.plans.keys()

    on_one = prepared(settings, Apart(count=1))[0]
    assert on_one.files() == parts.files()
    outline, batches = on_one.stored_job()
    assert (outline.case.width, outline.case.history) == (theirs.case.width, theirs.case.history)
    assert digest(exposure_of(with_plans(outline, batches))) == digest(found)


def test_risks_probes_and_reruns_are_the_drivers(tmp_path, monkeypatch):
    """With no options, so that the plain sets have slopes, some of them through the indices' own curves."""
    monkeypatch.setattr(probes, "FEW", 10)
    settings = RiskSettings(**mixed_bank(tmp_path, products="linear"), steps=2, risks=["curve", "spot", "vol"])
    expected, their_reruns = PreparedRisk.of(settings).planned()
    with in_parts(30):
        _, reruns, stored = PreparedRisk.of(settings, Apart).planned_anywhere()
    found = stored.made(list)
    assert [(type(r), r.sets.tolist()) for r in reruns] == [(type(r), r.sets.tolist()) for r in their_reruns] != []
    assert digest(found.book.last_payment(found.market)) == digest(expected.book.last_payment(found.market))
    for kind in ("shares", "slopes"):
        ours, theirs = (sorted(getattr(job, kind), key=lambda p: p.target.tolist()) for job in (found, expected))
        assert len(ours) == len(theirs) > 2
        for one, other in zip(ours, theirs):
            assert digest(one.parent, one.target) == digest(other.parent, other.target)
            for a, b in zip(ledgers(one), ledgers(other), strict=True):
                assert digest(a.flows) == digest(b.flows)
                assert abs(a.amounts - b.amounts).max() <= 1e-9 * abs(b.amounts).max()


def ledgers(probes):
    (flows,) = probes.book.valuers
    return [ledger for ledger in (*flows.fixed, *flows.floating) if ledger.amounts.nnz]


def swaps(count):
    return [f"T{n},swap,{'AB'[n % 2]},EUR,{1000 + n},pay,0,3,1,0.02" for n in range(count)]


def both_ways(folder, lines, header=HEADER, **settings):
    """The driver's reading of these rows, after checking that parts of four rows give the same; and the cores."""
    files = write_case(folder, "valuation_date: 2026-12-18\n" + SMALL_MARKET, "\n".join([header, *lines]))
    settings, cores = ExposureSettings(**files, **settings), Apart()
    (expected, expected_warnings), (found, found_warnings) = prepared(settings), prepared(settings, cores, rows=4)
    assert found_warnings == expected_warnings
    if isinstance(expected, str):
        assert found == expected
    else:
        assert found.held
        assert_same_flows(found.book.valuers[0], expected.book.valuers[0])
    return expected, expected_warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({9: "T9,swap,A,EUR,1000,pay,0,3,1,two"}, "line 11 (trade T9): fixed_rate: 'two' is not a finite number"),
        ({9: "T1,swap,A,EUR,1000,pay,0,3,1,0.02"}, "line 11 (trade T1): id: duplicate of line 3"),
        ({1: "T1,swap,A,EUR,1,up,0,3,1,0.02", 9: "T9,swap,Z,EUR,1,pay,0,3,1,0.02"}, "2 problems"),
        ({n: f"T{n},swap,A,EUR,1,pay,-0.5,3,1,0.02" for n in (2, 9)}, "line 11 (trade T9): last_fixing"),
    ],
)
def test_an_error_in_a_late_part_names_its_line(tmp_path, changes, words):
    lines = [changes.get(n, line) for n, line in enumerate(swaps(10))]
    assert words in both_ways(tmp_path, lines)[0]


def test_the_order_of_dates_and_the_decimal_mark_are_the_whole_files(tmp_path):
    """Only the first row settles either, and the last part alone would be refused."""
    lines = [f"T{n};swap;A;EUR;1,500;pay;01/02/2027;01/02/2029;1Y;2%" for n in range(10)]
    lines[0] = "T0;swap;A;EUR;1000,5;pay;25/02/2027;25/02/2029;1Y;2%"
    assert not isinstance(both_ways(tmp_path, lines, HEADER.replace(",", ";"))[0], str)


def test_a_trades_rows_stay_in_one_part(tmp_path):
    """Its par rate needs both legs, which are rows 4 and 5."""
    lines = [f"{line}," for line in swaps(10)]
    lines[3:5] = ["T3,leg,A,EUR,1000,pay,0,3,1,par,", "T3,leg,A,EUR,1000,receive,0,3,1,,EUR-EURIBOR-12M"]
    assert not isinstance(both_ways(tmp_path, lines, HEADER + ",index")[0], str)


def test_unsupported_trades_are_left_out_of_any_part(tmp_path):
    lines = [f"{line},{'BUS/252' if n in (2, 9) else ''}" for n, line in enumerate(swaps(10))]
    found, warned = both_ways(tmp_path, lines, HEADER + ",day_count", skip_unsupported=True)
    assert not isinstance(found, str) and "2 unsupported trades are left out" in warned[0]


def test_a_small_book_asks_for_no_cores(small):
    assert prepare(ExposureSettings(**small), cores=lambda: pytest.fail("Ray would start")).held is None
