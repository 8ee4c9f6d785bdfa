"""Diagnostics, and the formatting of numbers."""

import json
import pickle

import pytest

from pbee.cautions import LARGE, SMALL, Diagnostic, caution, find_diagnostics, merge_repeated, note, placed, ranked
from pbee.errors import InputError, located
from pbee.report import Grid, Report, Section, amount, demand_words, im_amount
from pbee.results import Notice

DIAGNOSTICS = [
    note("a note", "remark"),
    caution("a detail", "wait", SMALL, "minor"),
    "plain",
    placed("a.csv", caution("major", "fix it", LARGE, "major")),
]


def test_warnings_are_ranked_and_notes_are_separate_after_pickling():
    warnings = ranked(pickle.loads(pickle.dumps(ranked(DIAGNOSTICS))), ["plain"])
    assert warnings == ("a.csv: major; fix it", "plain", "a detail; wait")
    result = Notice("", {}, warnings)
    assert result.remarks == ("a note",)
    document = json.loads(result.to_json())
    assert (document["warnings"], document["notes"]) == (list(warnings), ["a note"])
    assert [Diagnostic(**fields) for fields in document["warning_details"]] == [*warnings, "a note"]
    assert document["warning_details"][0] == {
        "code": "major",
        "location": "a.csv",
        "message": "major",
        "advice": "fix it",
        "weight": LARGE,
    }
    page = Report(title="", warnings=DIAGNOSTICS).html()
    assert page.index("a.csv: major. <b>What to do:</b> fix it.") < page.index("A detail.") < page.index("A note.")


def test_find_diagnostics_includes_notes():
    assert find_diagnostics(ranked(DIAGNOSTICS), "remark") == ["a note"]
    assert find_diagnostics(DIAGNOSTICS, "absent") == []


def test_merge_repeated_reports_the_largest_weight_once():
    common = caution("no collapse", "add one", LARGE, "no-collapse")
    by_source = {
        name: [common, caution(f"{weight:.0%} is extrapolated", "extend it", weight, "extrapolated")]
        for name, weight in (("a", 0.1), ("b", 0.3), ("c", 0.2))
    }
    assert merge_repeated(by_source, "+".join) == [common, "b+c+a: 30% is extrapolated; extend it"]


def test_located_preserves_the_exception_class_and_code():
    class MissingColumnError(InputError):
        pass

    with pytest.raises(MissingColumnError) as raised, located("study.toml"), located("hazard.file"):
        raise MissingColumnError("no rates", code="missing-column")
    (problem,) = raised.value.problems
    assert (problem.code, problem.location, problem.message) == (
        "missing-column",
        "study.toml: hazard.file",
        "no rates",
    )
    assert str(raised.value) == "study.toml: hazard.file: no rates"


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((8064.2, "USD"), "8,060 USD"),
        ((9200, "2011 USD"), "9,200 USD (2011)"),
        ((999_700,), "1 million"),
        ((-1_234_567_890, "€"), "-1.23 billion €"),
        ((3906, "", 9.6), "3,910"),
        ((3906, "", 240), "3,900"),
        ((3906, "", 9000), "4,000"),
        ((0, "USD", 1), "0 USD"),
    ],
)
def test_amount_is_rounded_to_its_precision(arguments, text):
    assert amount(*arguments) == text


def test_a_table_rounds_estimates_and_not_counts():
    page = Report(title="", sections=[Section("", [Grid(["a", "b"], [[4_079_143.0, 12_345]])])]).html()
    assert ">4,080,000<" in page
    assert ">12,345<" in page


def test_labels_of_demands_and_intensities():
    assert demand_words("PFA-3-1") == "peak floor acceleration, floor 3, direction 1"
    assert demand_words("peak_displacement") == "peak displacement"
    assert im_amount("PGV", 12.345) == "PGV = 12.3 cm/s"
