"""Titles, comments, and rows of data that start with a comment mark."""

import pytest

from pbee import InputError, limits
from pbee.io import Accepted, Field, Metadata, read_table
from pbee.io.layout import TableBuilder


@pytest.fixture
def read(tmp_path):
    def read_text_table(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "table.csv")

    return read_text_table


@pytest.mark.parametrize("template", ["id,x,y\n{}\n", "# title\nid;x;y\n{}\n# end\n", "{}\n"])
@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize("label", ["#12 High St", "#7", "%5"])
def test_numbered_id_is_data_in_any_row(read, template, index, label):
    labels = ["depot", "school"]
    labels.insert(index, label)
    delimiter = ";" if ";" in template else ","
    table = read(template.format("\n".join(delimiter.join([name, "10", "45"]) for name in labels)))
    assert (table.text(0), table.warnings) == (labels, ())


@pytest.mark.parametrize(
    "labels",
    [
        ["#1 High St", "#2 Low St"],
        ["% 5 Main", "% 6 Main"],
        ["#north", "#south"],
        ["1", "#12 High St", "3"],
        ["1", "#A7", "3"],
        ["depot", "#A7"],
        ["% Annex", "depot"],
    ],
)
def test_marked_ids_are_data(read, labels):
    table = read("id,x\n" + "".join(f"{label},1.5\n" for label in labels))
    assert (table.columns, table.text(0)) == (("id", "x"), labels)
    assert "is data" in table.assumed[0]


def test_marked_cell_after_an_empty_one_is_data(read):
    assert read("id,address,x\na,Low St,1\n,#12 High St,2\n").numbers(2).tolist() == [1, 2]


def test_marked_row_with_a_typing_error_is_not_dropped(read):
    with pytest.raises(InputError, match="line 3, column x"):
        read("id,x,y\na,1,2\n#12 High St,l.5,2\nb,1,2\n").numbers(1)


@pytest.mark.parametrize(
    "text",
    [
        "im,x\n0.2,1\n#0.4,2\n0.8,3\n",
        "story,x\n1,1\n#2,2\n3,3\n",
        "id,x\n1,1\n# 2,2\n3,3\n",
        "id,x\nKobe,1\n# Landers,2\nDuzce,3\n",
        "id,x\na1,1\n% a2,2\na3,3\n",
        "id,x\na1,1\n##12 High St,2\na3,3\n",
        "id,x\na1,1\n//a2,2\na3,3\n",
    ],
)
def test_commented_out_row_is_listed_as_skipped(read, text):
    table = read(text)
    assert table.numbers(1).tolist() == [1, 3]
    assert (table.skipped_rows, table.comments, table.warnings) == (("line 3 (commented out)",), (), ())


@pytest.mark.parametrize(
    "labels", [("a1", "#a2", "a3"), ("Kobe", "#Landers", "Duzce"), ("1", "#2", "3"), ("a", "# 12 High St", "b")]
)
def test_ambiguous_row_is_rejected_until_it_is_marked(read, labels):
    template = "id,x\n{},1\n{},2\n{},3\n"
    first, marked, last = labels
    with pytest.raises(InputError, match=r"line 3: .* may be an id"):
        read(template.format(*labels))
    assert read(template.format(first, "'" + marked, last)).text(0) == list(labels)
    assert read(template.format(first, "#" + marked, last)).text(0) == [first, last]


@pytest.mark.parametrize(
    "text",
    ["#dt 0.01\n0 1\n1 3\n#NPTS 2\n", "x,y\n0,1\n# part 2, see notes\n1,3\n", "x\ty\n0\t1\n1\t3\nSource: a survey\n"],
)
def test_comments_around_numbers(read, text):
    table = read(text)
    assert (table.numbers(1).tolist(), table.warnings) == ([1, 3], ())
    assert table.comments


@pytest.mark.parametrize("years", [50, 475])
@pytest.mark.parametrize(
    "template",
    [
        "Zone 4, {}-year probabilities\nim,p\n0.1,0.5\n",
        "Zone 4, {}-year probabilities,,\nim,p,q\n0.1,0.5,0.4\n",
        '"Zone 4, {}-year probabilities",\nim,p\n0.1,0.5\n',
        '"Zone 4","{}-year probabilities"\nim,p\n0.1,0.5\n',
        "Zone 4\t{}-year probabilities\nim\tp\n0.1\t0.5\n",
        "im,p\n0.1,0.5\n# Zone 4, {}-year probabilities\n",
    ],
)
def test_title_keeps_its_text(read, template, years):
    table = read(template.format(years))
    assert table.comments[0].removeprefix("# ") == f"Zone 4, {years}-year probabilities"
    assert Metadata(table.comments).resolve(Accepted(Field.TIME_SPAN, "set years")) == years


@pytest.mark.parametrize("ending", ["", "\n", "\n\n\n"])
def test_row_limit_is_exact_and_checked_before_the_rows_are_parsed(read, monkeypatch, ending):
    monkeypatch.setattr(limits, "TABLE_ROWS", 1000)
    assert len(read("Run 7\n\nx,y" + "\n1,2" * 1000 + ending)) == 1000
    monkeypatch.delattr(TableBuilder, "_build_columns")
    with pytest.raises(InputError, match="the limit is 1,000 rows"):
        read("x,y" + "\n1,2" * 1001 + ending)
