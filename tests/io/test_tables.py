"""Text tables in the formats that spreadsheets and programs save."""

import codecs
import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pbee import InputError
from pbee.io import csv_text, read_table

CLEAN = "name,im,value\nKöln,0.25,1200.5\nb,1.5,180000\nc,2.125,7\n"
GERMAN = "name;im;value\nKöln;0,25;1.200,5\nb;1,5;180.000\nc;2,125;7\n"
FORMATS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "doubled CR": CLEAN.replace("\n", "\r\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "German": GERMAN,
    "French": GERMAN.replace(".", "\u202f"),
    "Swiss": CLEAN.replace(",", ";").replace("180000", "180'000"),
    "thousands": CLEAN.replace("180000", '"$180,000"'),
    "sep line": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", "   "),
    "title": "Site 12, run of 2024\n\n" + CLEAN,
    "comments": "# made by a script\n" + CLEAN + "# end\n",
    "header in a comment": "# " + CLEAN,
    "empty rows and columns": ",,,,\n" + "".join(f",{line},\n,,,,\n" for line in CLEAN.splitlines()),
    "letter case": CLEAN.replace("name,im,value", " NAME , Im ,Value:"),
    "full-width heading": CLEAN.replace("im", "ｉｍ"),
    "row of dashes": CLEAN.replace("value\n", "value\n,-,-\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "Markdown": "|name|im|value|\n|:--|--:|--:|\n|Köln|0.25|1200.5|\n|b|1.5|180000|\n|c|2.125|7|\n",
    "header twice": CLEAN.replace("c,", "name,im,value\nc,"),
}


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv")

    return read_content


def get_numbers(table, name, unit=None):
    return table.numbers(table.require(name), unit).tolist()


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_table(read, form):
    table = read(FORMATS[form])
    assert table.text(table.require("name")) == ["Köln", "b", "c"]
    assert (get_numbers(table, "im"), get_numbers(table, "value")) == ([0.25, 1.5, 2.125], [1200.5, 180000, 7])
    assert not table.warnings


def test_assumed_code_page_has_a_warning(read):
    table = read(CLEAN.encode("cp1252"))
    assert get_numbers(table, "im") == [0.25, 1.5, 2.125]
    assert [warning.code for warning in table.warnings] == ["code-page-assumed"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1.2%\n7%\n", [0.012, 0.07]),
        ("x [%]\n1.2\n7\n", [0.012, 0.07]),
        ("x [%]\n1.2%\n7\n", [0.012, 0.07]),
        ("x [-]\n1.2%\n7%\n", [0.012, 0.07]),
        ("x (rad)\n1.2 %\n7 %\n", [0.012, 0.07]),
        ("x\n1.2％\n7％\n", [0.012, 0.07]),
        ("x,y\n%,g\n1.2,1\n7,2\n", [0.012, 0.07]),
        ("y,x\n,%\n1,1.2\n2,7\n", [0.012, 0.07]),
        ("x\n%\n1.2\n7\n", [0.012, 0.07]),
        ("%\n% from MATLAB\nx y\n1.2 1\n", [1.2]),
        ("Total floor area 2000 m2\nid,story,x\nB1041.001a,1--2,4", [4]),
        ("x\n0,35\n1,5\n", [0.35, 1.5]),
        ("x\n1.5D-3\n−2\n", [0.0015, -2]),
        ('# decimal=.\nx,y\n"180,000","1,2"\n', [180000]),
        ('x,y,z\n"180,000","1,2",0.5\n', [180000]),
    ],
)
def test_numbers(read, text, expected):
    assert get_numbers(read(text), "x") == approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x,directions\n"180,000","1,2"\n"62,000",1\n', "line 2, column x: '180,000' may be 180 or 180000"),
        ("x;directions\n1.500;1,2\n", "may be 1.5 or 1500"),
        ("x\ty\n475\t1\n2.475\t2\n", "may be 2.475 or 2475"),
        ("x;y\n0,5;1\n1.5;2\n", "expected a decimal comma"),
        ("x\n1%\n0.02\n", "line 3, column x: '0.02'; expected a percent sign"),
        ("x [g]\n15%\n20%\n", "the column's unit is g"),
        ("x,y\n0,5,1\n1,2\n2,3\n", "line 2: 3 cells; expected 2"),
        ('x,y\n1,"a\n2,b\n', "quotation mark is not closed"),
        ("x,y\n1,2\n#DIV/0!,3\n4,5\n", "line 3, column x: '#DIV/0!'"),
        ("x,y\n1,2\n,3\n", "line 3, column x: empty"),
        ("x,x\n1,2\n", "2 different columns are named x"),
        ("x [g],y\nm/s2,g\n1,2\n", "the header says g and the row of units m/s2"),
        ("", "empty"),
        ("<html><table>", "XML or HTML"),
    ],
)
def test_ambiguous_or_invalid_input_is_rejected(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        get_numbers(read(text), "x")


@pytest.mark.parametrize(
    ("above", "expected_units", "expected_titles"),
    [
        (",mm,g", (None, "mm", "g"), ()),
        ("[g],[%],(kN)", ("g", "%", "kN"), ()),
        (",Acceleration [m/s2],", (None, None, None), ("Acceleration [m/s2]",)),
        (",m/s2,", (None, None, None), ("m/s2",)),
    ],
)
def test_units_above_the_header(read, above, expected_units, expected_titles):
    table = read(f"{above}\nim,first,second\n0.2,1.5,2.5\n0.4,3,4\n")
    assert (table.columns, table.units) == (("im", "first", "second"), expected_units)
    assert (table.comments, table.warnings) == (expected_titles, ())


def test_unit_above_the_header_that_the_grammar_misses_is_rejected(read):
    with pytest.raises(InputError, match=re.escape("as in first [%]")):
        read('Run 7,"Drift, %",\nim,first,second\n0.2,1.5,2.5\n0.4,3,4\n')


@pytest.mark.parametrize("name", ["A", "a", "g", "m"])
def test_first_row_of_a_text_table_is_no_row_of_units(read, name):
    assert read(f"taxonomy,function\n{name},{name}\nB,B\n").text(0) == [name, "B"]


def test_flags(read):
    table = read("a;Collapsed?;c\nTRUE;ja;x\nno;FALSCH;\n1,0;Yes;X\n")
    assert table.require("collapsed") == 1
    assert [table.flags(i).tolist() for i in range(3)] == [[True, False, True]] * 3


def test_data_frame_with_a_row_of_units():
    table = read_table(pd.DataFrame({"PFA-1-1": ["inps2", 386.0886, 193.0443]}, index=["Units", 0, 1]))
    assert get_numbers(table, "PFA-1-1", "g") == approx([1, 0.5])


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(0, 1)), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("|", ",")]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.1f}", "{:.4E}", "{:,.2f}", "{:,.0f}"]),
)
def test_any_number_format_is_parsed_or_reported_as_ambiguous(tmp_path_factory, rows, marks, style):
    delimiter, decimal = marks
    formatted = [[style.format(value) for value in row] for row in rows]
    local = str.maketrans(".,", ",." if decimal == "," else ".,")
    quoted = [[f'"{cell}"' if delimiter in cell.translate(local) else cell for cell in row] for row in formatted]
    path = tmp_path_factory.getbasetemp() / "styled.txt"
    path.write_text("\n".join(delimiter.join(cell.translate(local) for cell in row) for row in [["x", "y"], *quoted]))
    table, error_text = read_table(path), ""
    try:
        actual = np.transpose([get_numbers(table, "x"), get_numbers(table, "y")]).tolist()
    except InputError as error:
        error_text = str(error)
    if error_text or table.warnings:
        assert "may be" in error_text or table.warnings[0].code == "decimal-mark-assumed"
    elif (delimiter, decimal, style) != ("\t", ",", "{:,.0f}"):  # 1.000 between tabs is taken for 1.
        assert actual == [[float(cell.replace(",", "")) for cell in row] for row in formatted]


@pytest.mark.parametrize("name", ["=1+1", "+SUM(A1)", "-2+3", "@x", " =1", "#1 wall", 'a,"b";\nc', "'=x", "ID", "壁"])
def test_csv_text_escapes_formulas_and_round_trips(read, name):
    text = csv_text(["name", "x"], [["first", 0.5], [name, -1.5]])
    assert not re.search(r'^"?\s*[-=+@]', text, re.MULTILINE)
    table = read(text)
    assert (table.text(0), get_numbers(table, "x")) == (["first", name], [0.5, -1.5])


def test_read_report_lists_skipped_parts_and_assumptions(tmp_path):
    text = "Büro 7\na;;b [g];c\n1,5;;2;x\na;;b [g];c\n2,5;;3;y\n# end\n"
    (path := tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    reading = read_table(path).reading("a test", {0: "first", 1: ("second", "g")}, used_titles={"# end": "the end"})
    assert reading.lines() == [
        "a: first",
        "b [g]: second, in g",
        "'# end': the end",
        "assumed: a comma in a number is its decimal mark",
        "assumed: the text is in the code page cp1252",
        "unused columns: c, column 2 (empty)",
        "unused rows: line 4 (the header again)",
        "unused title lines: 'Büro 7'",
    ]


@pytest.mark.parametrize(
    ("text", "code", "line"),
    [
        ("id,x\na,1\nb,2\nc,3\nTotal,6\n", "table-summary-row", 5),
        ("id,x,y\na,1,1\nb,2\nc,3,3\n", "table-short-rows", 3),
        ("id,x\na,1\nSource: a survey\nc,3\n", "table-row-skipped", 3),
    ],
)
def test_row_warning_has_a_code_and_a_location(read, text, code, line):
    table = read(text)
    assert [(warning.code, warning.location) for warning in table.warnings] == [(code, f"{table.source}, line {line}")]
