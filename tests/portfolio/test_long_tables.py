"""The reading and the formatting of long tables, against the slower general ways."""

import csv
import io

import numpy as np
import pytest

from pbee.io import read_table
from pbee_plugins.portfolio import event_table, table_text
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.tables import format_csv

RNG = np.random.default_rng(1)
NUMBERS = np.concatenate(
    [
        RNG.normal(size=3000) * 10.0 ** RNG.integers(-20, 20, 3000),
        RNG.integers(10**6, size=1000) * 10.0 ** RNG.integers(-12, 9, 1000),
        10.0 ** np.arange(-20, 20),
        (1 - 1e-14) * 10.0 ** np.arange(-20, 20),
        [0, -0.0, 1e-200, 1e200],
    ]
)


def test_numbers_have_twelve_significant_figures(monkeypatch):
    monkeypatch.setattr(table_text, "_BLOCK_BYTES", 20_000)
    values = np.append(NUMBERS, [np.nan, np.inf, -np.inf, 5e-324, 1e308])
    text = b"".join(table_text.format_lines([values], ["", "\n"], str, "null")).decode()
    assert text.split() == [f"{value:.12g}".replace("nan", "null") for value in values]


def test_text_reads_back_and_is_no_formula():
    names = ["a1", "", "Zürich", 'x, "y"', "=1+1", "two\nlines"]
    text = format_csv({"name": Labels.from_distinct(names), "blank": np.full(6, np.nan), "count": np.arange(6)})
    expected = [[name.replace("=", "'="), "", str(row)] for row, name in enumerate(names)]
    assert list(csv.reader(io.StringIO(text))) == [["\ufeffname", "blank", "count"], *expected]


@pytest.mark.parametrize("number_format", ["{!r}", "{:.5E}", '"{:+.30f}"', " {:.0f} "])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_plain_fields_equal_those_of_the_table_reader(tmp_path, monkeypatch, number_format, line_end):
    monkeypatch.setattr(event_table, "MIN_FAST_PATH_BYTES", 0)
    rows = (f'{i // 9},"x,y", é{i % 700},{number_format.format(value)}' for i, value in enumerate(NUMBERS.tolist()))
    (path := tmp_path / "fields.csv").write_bytes(line_end.join(["# title", "eid,note,sid,gmv", *rows]).encode())
    reader, table = event_table.EventTableReader(path), read_table(path)
    reader.load_columns([2], [3])
    assert not len(reader.table)
    assert (reader.row_events.tolist(), reader.labels[2].tolist()) == (table.text(0), table.text(2))
    assert (reader.numbers[3] == table.numbers(3)).all()
