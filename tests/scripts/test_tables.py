"""The docs' tables are what their records give, and the commands keep them so."""

import pkgutil
import re
import subprocess
import sys
from dataclasses import replace
from importlib import import_module

import pytest

from connector.errors import ConfigError, ConnectorError, StorageError
from scripts import accuracy, benchmark, stale
from scripts.measurements import processes, timings
from scripts.tables.command import renew
from scripts.tables.page import PLACE, Page, sources_in
from tests.helpers import ROOT

each_page = pytest.mark.parametrize("page", [accuracy.PAGE, benchmark.PAGE], ids=lambda p: p.name)

SECTIONS = """
from connector.errors import DataError

CALLS, TROUBLE = [], {}

def _rows(name):
    CALLS.append(name)
    yield "What", "Calls"
    yield name, str(CALLS.count(name))
    if name in TROUBLE:
        raise TROUBLE[name]

def first():
    yield from _rows("first")

def second():
    yield from _rows("second")

def timed():
    yield from (("What", "Seconds"), ("a run", ""))
"""
TEXT = """Before.
<!-- table: first second -->
<!-- end -->
Between.
<!-- table: timed -->
<!-- end -->
"""


@each_page
def test_every_table_is_marked_and_is_what_its_records_give(page):
    text = page.file.read_text("utf-8")
    assert text == page.text()
    prose = re.sub(r"<!-- not a measurement -->\n\n(\|.*\n)+", "", PLACE.sub("", text))
    assert re.findall(r"^(?:\||<!--).*", prose, re.MULTILINE) == []


@each_page
def test_every_section_has_a_record_and_one_place(page):
    places = PLACE.finditer(page.file.read_text("utf-8"))
    tables, records = [place[2].split() for place in places], page.records()
    assert sorted(n for names in tables for n in names) == sorted([*page.sources, *page.summaries])
    assert records.keys() == page.sources.keys()
    for names in tables:
        assert len({records[name].rows[0] for name in names if name in records}) <= 1


@each_page
def test_every_section_gives_the_header_of_its_record(page):
    for name, record in page.records().items():
        header = next(pkgutil.resolve_name(page.sources[name])())
        assert header == record.rows[0], name
        assert {len(row) for row in record.rows} == {len(header)}, name
        assert bool(record.machine) == ("Seconds" in header), name


def test_a_row_of_times_is_rounded_as_the_page_has_it():
    costs = [processes.Cost(seconds, 0.617, 0.2, "") for seconds in (808.4, 0.52, 9.97)]
    assert costs[0].row("x") == ("x", "808", "4,042", "0.62")
    assert costs[0].row("x", 0.52) == ("x", "0.5", "3", "")
    assert processes.median_row("x", costs) == ("x", "10", "50 (3 to 4,042)", "0.62")


def test_a_command_that_fails_gives_no_time(monkeypatch):
    monkeypatch.setattr(processes, "job", lambda _: "0.2")
    monkeypatch.setattr(timings, "RUN", "missing.py")
    with pytest.raises(ConnectorError, match=r"This failed.*missing\.py --help"):
        list(timings.answers())


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A repository with one page of three sections."""
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "accuracy.md").write_text(TEXT)
    (tmp_path / "trial").mkdir()
    (tmp_path / "trial" / "sections.py").write_text(SECTIONS)
    monkeypatch.syspath_prepend(tmp_path)
    yield Page("accuracy", sources_in("trial", sections="first second timed"), root=tmp_path)
    for module in ("trial", "trial.sections"):
        sys.modules.pop(module, None)


@pytest.fixture
def sections(page):
    return import_module("trial.sections")


def test_the_tables_are_written_between_the_prose(page):
    renew(page, ["timed", "second", "first"])
    lines = [line for line in page.file.read_text("utf-8").splitlines() if line]
    assert [line for line in lines if "<!--" not in line] == [
        *("Before.", "| What | Calls |", "|---|---|", "| first | 1 |", "| second | 1 |"),
        *("Between.", "| What | Seconds |", "|---|---|", "| a run |  |"),
        f"Timed on {page.records()['timed'].machine}.",
    ]


def test_an_interrupted_command_goes_on(page, sections):
    sections.TROUBLE["second"] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        renew(page, ["first", "second"])
    assert list(page.records()) == ["first"]
    assert "| first | 1 |" in page.file.read_text("utf-8")

    sections.TROUBLE.clear()
    renew(page, ["first", "second"])
    assert sections.CALLS == ["first", "second", "second"]
    renew(page, ["first"], again=True)
    assert "| first | 2 |\n| second | 2 |" in page.file.read_text("utf-8")


def test_a_section_that_fails_keeps_its_record_and_spares_the_others(page, sections):
    renew(page, ["first"])
    whole = page.records()["first"]
    sections.TROUBLE["first"] = sections.DataError("No file.")
    with pytest.raises(ConnectorError, match=r"not measured.*\nfirst: No file\."):
        renew(page, ["first", "second"], again=True)
    assert page.records()["first"] == whole
    assert "| first | 1 |\n| second | 1 |" in page.file.read_text("utf-8")


def test_only_the_section_that_was_edited_is_stale_and_is_measured_again(page, sections):
    renew(page, ["first", "second"])
    assert next(stale.listing(page.root)) == "docs/accuracy.md: 0 of 2 sections are stale"
    (page.root / "trial" / "sections.py").write_text(SECTIONS.replace('"second"', '"other"'))
    count, line, *_ = stale.listing(page.root)
    assert count == "docs/accuracy.md: 1 of 2 sections are stale"
    assert line.endswith("python scripts/accuracy.py second")
    renew(page, ["first", "second"])
    assert sections.CALLS == ["first", "second", "second"]


def test_mistakes_are_named_before_any_work(page, sections):
    with pytest.raises(ConfigError, match=r"no section secnd\. Did you mean 'second'"):
        renew(page, ["first", "secnd"])
    renew(page, ["timed"])
    (page.root / "records" / "accuracy" / "timed.json").write_text("<<<<<<< HEAD")
    with pytest.raises(StorageError, match=r"timed\.json is not a record"):
        renew(page, ["first"])
    assert sections.CALLS == []


def test_sections_without_their_public_data_say_so_before_any_fit(page, monkeypatch):
    monkeypatch.delenv("CONNECTOR_TEST_DATA", raising=False)
    needy = "halves pooled averages sessions floor worm null rat spike_trainers trained signs chain"
    with pytest.raises(ConnectorError) as raised:
        renew(replace(page, sources=accuracy.PAGE.sources), needy.split())
    assert re.findall(r"(\w+): It needs the public file", str(raised.value)) == needy.split()
    assert page.records() == {}


def test_listing_and_timing_import_nothing_heavy():
    program = (
        "import sys, scripts.benchmark, scripts.measurements.timings, scripts.stale\n"
        "print(*scripts.stale.listing(), {'numpy', 'torch'} & set(sys.modules), sep='\\n')"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    pages = re.findall(r"docs/(\w+)\.md: \d+ of [1-9]\d* sections", printed)
    assert pages == ["accuracy", "performance", "reproduction"]
    assert printed.endswith("set()\n")
