"""Workbooks, where a cell may display another value than it stores."""

import datetime
import re
import zipfile

import openpyxl
import pytest
from pytest import approx

from pbee import InputError
from pbee.io import read_table

ROWS = [["im", "drift"], [0.2, 0.004], [1.125, 0.0125]]


@pytest.fixture
def write_book(tmp_path):
    def save(rows=ROWS, formats=(), merged=(), edit=None, **other_sheets):
        workbook = openpyxl.Workbook()
        for sheet, cells in [
            (workbook.active, rows),
            *((workbook.create_sheet(name), sheet_rows) for name, sheet_rows in other_sheets.items()),
        ]:
            for row in cells:
                sheet.append(row)
        for cell, style in dict(formats).items():
            workbook.active[cell].number_format = style
        for cells in merged:
            workbook.active.merge_cells(cells)
        workbook.save(path := tmp_path / "book.xlsx")
        if edit:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name).decode() for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, text in parts.items():
                    archive.writestr(name, re.sub(*edit, text))
        return path

    return save


def get_numbers(table):
    return [value for i in range(len(table.columns)) for value in table.numbers(i)]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"formats": {"B2": "0.00%", "B3": "0%"}},
        {"rows": [["im", "drift [%]"], *ROWS[1:]], "formats": {"B2": "0.0%", "B3": "0.0%"}},
        {"rows": [["im", "drift [-]"], *ROWS[1:]], "formats": {"B2": "0.0%", "B3": "0.0%"}},
        {"rows": [["im", "drift [%]"], [0.2, 0.4], [1.125, 1.25]], "formats": {"B2": '0.0"%"', "B3": r"0.0\%"}},
        {"rows": [ROWS[0], ["0.2", " 0.004"], ["1.125", 0.0125]]},
        {"rows": [ROWS[0], ["0,2", "0,4%"], [1.125, "1,25%"]]},
        {"rows": [["Results of 2024"], [], *ROWS], "merged": ["A1:B1"]},
        {"rows": [[], *([None, None, *row] for row in ROWS)], "formats": {"D3": "0%", "D4": "0%"}},
        {"rows": [ROWS[0], [None, "%"], [0.2, 0.4], [1.125, 1.25]], "merged": ["A1:A2"]},
        {"rows": [*ROWS[:2], [1.125, "=A3/90"]], "edit": (r"</f><v ?/>|</f><v></v>", "</f><v>0.0125</v>")},
        {"Notes": [["Made by", "us"], ["See the report"]], "Empty": []},
    ],
)
def test_every_format_gives_the_same_table(write_book, keys):
    table = read_table(write_book(**keys))
    assert (table.columns, table.warnings) == (("im", "drift"), ())
    assert get_numbers(table) == approx([0.2, 1.125, 0.004, 0.0125])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"Other": ROWS}, "2 sheets hold data: Sheet, Other"),
        ({"formats": {"B2": "0%"}}, "row 3, column drift: '0.0125'; expected a percent sign"),
        ({"rows": [*ROWS[:2], ["1,125", 0.0125]]}, "may hold a decimal comma or thousands"),
        ({"rows": [*ROWS[:2], [1, "#DIV/0!"]]}, "row 3, column drift: '#ERROR!'"),
        ({"rows": [*ROWS[:2], [1, datetime.date(2024, 2, 1)]]}, "'2024-02-01'; expected a number"),
        ({"rows": [*ROWS[:2], [1, "=A3/90"]]}, "a formula with no saved value"),
        ({"rows": [*ROWS[:2], [1, "=A3/90"]], "edit": ("</f><v ?/>|</f><v></v>", "</f><v>0</v>")}, "no saved value"),
        ({"edit": ("</sheetData>", "")}, "cannot be read as a workbook"),
    ],
)
def test_ambiguous_or_invalid_input_is_rejected(write_book, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        get_numbers(read_table(write_book(**keys)))


def test_cells_with_a_namespace_prefix_keep_their_formats(write_book):
    prefix = (r"<(/?)(?=(?:c|v|f)[ >/])", r"<\1x:")
    rows = [*ROWS[:2], [1.125, "=A3/90"]]
    with pytest.raises(InputError, match="no saved value"):
        get_numbers(read_table(write_book(rows, edit=prefix)))
    assert read_table(write_book(formats={"B2": "0%", "B3": "0.0%"}, edit=prefix)).units[1] == "%"


@pytest.mark.parametrize("address", ["XFD900", "K999999"])
def test_stray_cell_before_the_last_rows_exceeds_the_limit(write_book, address):
    padding = f'<c r="{address}"><v>1</v></c>' + " " * 200_000
    with pytest.raises(InputError, match="stray cells"):
        read_table(write_book(edit=('(?=<c r="A2")', padding)))


def test_sheet_is_selected_by_name_or_number(write_book):
    path = write_book(Second=[["im"], [7]])
    assert [
        get_numbers(read_table(*arguments)) for arguments in [(path, "second"), (path, 2), (f"{path}#Second",)]
    ] == [[7]] * 3
    with pytest.raises(InputError, match="did you mean 'Second'"):
        read_table(path, "Secnod")


def test_merged_cell_fills_each_of_its_rows(write_book):
    rows = [["id", "directions", "value"], ["wall", 2, 10], [None, None, 20], ["pipe", 1, 30]]
    table = read_table(write_book(rows, merged=["A2:A3", "B2:B3"]))
    assert (table.text(0), table.text(1)) == (["wall", "wall", "pipe"], ["2", "2", "1"])
    assert table.warnings[0].code == "workbook-merged-number"
    assert table.warnings[0].location.endswith("rows 2 to 3")


def test_list_of_stories_is_no_evidence_of_decimal_commas(write_book):
    table = read_table(write_book([["stories", "value"], ["10,11", "180,000"], [1, 2.5]]))
    with pytest.raises(InputError, match="decimal comma or thousands"):
        table.numbers(1)


def write_ods(path, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="a">{rows}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_merged_cell_of_an_open_document_fills_its_rows(tmp_path):
    cell = '<table:table-cell office:value-type="string"{1}><text:p>{0}</text:p></table:table-cell>'.format
    rows = [
        cell("stories", "") + cell("directions", ""),
        cell(1, "") + cell("y", ' table:number-rows-spanned="2"'),
        cell(2, "") + "<table:covered-table-cell/>",
        cell(3, ""),
    ]
    path = write_ods(tmp_path / "a.ods", "".join(f"<table:table-row>{row}</table:table-row>" for row in rows))
    assert read_table(path).text(1) == ["y", "y", ""]


def test_open_document_sheets(tmp_path):
    heading = '<table:table-cell office:value-type="string"><text:p>drift [%]</text:p></table:table-cell>'
    cell = '<table:table-cell office:value-type="float" office:value="1.5" table:number-columns-repeated="{}"/>'
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
    rest = row.format(1_048_000, '<table:table-cell table:number-columns-repeated="1024"/>')
    table = read_table(write_ods(tmp_path / "a.ods", row.format(1, heading) + row.format(2, cell.format(1)) + rest))
    assert get_numbers(table) == [0.015, 0.015]
    percent = cell.replace('"float" office:value="1.5"', '"percentage" office:value="0.025"').format(1)
    rows = row.format(1, heading) + row.format(2, cell.format(1)) + row.format(2, percent)
    table = read_table(write_ods(tmp_path / "percent.ods", rows))
    assert (get_numbers(table), table.warnings) == ([0.015, 0.015, 0.025, 0.025], ())
    with pytest.raises(InputError, match="reaches row 1,000,000 and column 20"):
        read_table(write_ods(tmp_path / "b.ods", row.format(1_000_000, cell.format(20))))
