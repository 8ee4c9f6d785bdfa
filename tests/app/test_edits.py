"""Edits of a study's text, the values that fields spell, and the grid's entries."""

import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pbee import InputError
from pbee.app import grid
from pbee.app.edits import Edit, apply_edits, edit_text, parse_field
from pbee.examples import get_example_directory

NUMBER, NUMBERS, TEXT = ["number"], ["number", "array"], ["string"]
LOCATION = ["number", "string", "array"]
EXAMPLES = [(get_example_directory(kind) / "study.toml").read_text("utf-8") for kind in ("p58", "class", "portfolio")]


@pytest.mark.parametrize(
    ("text", "accepts", "expected"),
    [
        ("", NUMBER, None),
        ("12 500 000", NUMBER, 12_500_000),
        ("5,000,000", NUMBER, 5_000_000),
        ("0,5", NUMBER, 0.5),
        (".5", NUMBER, 0.5),
        ("2%", NUMBER, 0.02),
        ("inf", NUMBER, float("inf")),
        # These may be one number or another, or two. They stay text, which the study rejects.
        ("1,200", NUMBER, "1,200"),
        ("0,5", NUMBERS, ["0,5"]),
        ("0,5", ["array"], ["0,5"]),
        ("5 # or 6", NUMBER, "5 # or 6"),
        ("1\nstories = 2", NUMBER, "1\nstories = 2"),
        ("0.1, 0.2", NUMBERS, [0.1, 0.2]),
        (".5", NUMBERS, 0.5),
        (".1, .2", NUMBERS, [0.1, 0.2]),
        ("0.1\t0.2", ["array"], [0.1, 0.2]),
        ("0.1", ["array"], [0.1]),
        ("[]", ["array"], []),
        ("a.toml, b.toml", ["array"], ["a.toml", "b.toml"]),
        ("[1, 2], [3, 4]", ["array"], [[1, 2], [3, 4]]),
        ("12", TEXT, "12"),
        ('"12"', LOCATION, "12"),
        ("2-4", LOCATION, "2-4"),
        ("1, 3", LOCATION, [1, 3]),
        ("1, roof", LOCATION, "1, roof"),
        ("office=0.7, retail=0.3", ["object", "string", "array"], "office=0.7, retail=0.3"),
        ("{ office = 1 }", ["object", "string"], {"office": 1}),
    ],
)
def test_field_text_is_parsed(text, accepts, expected):
    assert parse_field(text, accepts) == expected


def test_changed_value_is_the_only_difference():
    edited = edit_text(EXAMPLES[0], [Edit(("building", "replacement_cost"), 9)])
    assert edited == EXAMPLES[0].replace("= 12_500_000", "= 9")


def test_removed_line_keeps_its_comment():
    edited = edit_text(EXAMPLES[0], [Edit(("building", "replacement_time"))])
    assert edited == EXAMPLES[0].replace("replacement_time", "# replacement_time")


def test_new_key_precedes_the_comments_of_the_next_section():
    edited = edit_text(EXAMPLES[0], [Edit(("building", "occupants"), 9)])
    assert edited == EXAMPLES[0].replace('"10000 ft2"\n', '"10000 ft2"\noccupants = 9\n')


@pytest.mark.parametrize("text", ["[a.b.c]\nd = 1\n", "[a.b]\nc = { d = 1 }\n", "[[a.b.c]]\nd = 1\n"])
def test_section_stays_when_its_last_table_is_removed(text):
    path = ("a", "b", "c", 0) if text.startswith("[[") else ("a", "b", "c")
    assert tomllib.loads(edit_text(text, [Edit(path)])) == {"a": {"b": {}}}


def list_paths(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    new_key = ["new"] if isinstance(node, dict) else [len(node)] if isinstance(node, list) else []
    return [(*path, key) for key in new_key] + [
        nested for key, child in children for nested in [(*path, key), *list_paths(child, (*path, key))]
    ]


@settings(max_examples=120)
@given(st.sampled_from(EXAMPLES), st.data())
def test_any_edits_give_their_data_and_keep_every_comment(text, draws):
    comments = [match.rstrip() for match in re.findall(r"#[^\n]*", text)]
    expected = tomllib.loads(text)
    for _ in range(3):
        path = draws.draw(st.sampled_from(list_paths(expected)))
        values = [None, {}, {"a": 1, "b": {"c": [1]}}]
        if not isinstance(path[-1], int):
            values += [1.5, 'a "b" \\ # c\n', [1, 2], [{"a": 1}]]
        edits = [Edit(path, draws.draw(st.sampled_from(values)))]
        text, expected = edit_text(text, edits), apply_edits(expected, edits)
        assert tomllib.loads(text) == expected
    assert all(comment in text for comment in comments)


STUDY = """\
[building]
stories = 4

[[components]]  # Walls.
id = "a"
stories = "1--4"  # From the plans.
quantity = 10

[[components]]
id = "b"
stories = "all"
value_share = 0.5

[[components]]
id = "a"
stories = "roof"
quantity = 3
"""


def change_grid(*cells, text=STUDY):
    return edit_text(text, grid.build_edits(tomllib.loads(text), {"cells": cells}))


def list_amounts(text):
    return [row.amounts for row in grid.group_entries(tomllib.loads(text)["components"], 4)]


def test_entries_of_one_component_are_one_row():
    assert list_amounts(STUDY) == [{1: 10, 2: 10, 3: 10, 4: 10, 5: 3}, None]


def test_same_amount_on_all_stories_changes_one_key():
    cells = ({"row": 0, "id": "a", "story": story, "text": "12"} for story in (1, 2, 3, 4))
    assert change_grid(*cells) == STUDY.replace("quantity = 10", "quantity = 12")


@given(st.lists(st.sampled_from(["", "0", "10", "2.5"]), min_size=5, max_size=5))
@settings(max_examples=30)
def test_row_holds_the_amounts_that_were_entered(texts):
    edited = change_grid(*({"row": 0, "id": "a", "story": i, "text": text} for i, text in enumerate(texts, 1)))
    expected = {story: float(text) for story, text in enumerate(texts, 1) if float(text or 0)}
    assert list_amounts(edited) == [expected, None]
    assert "# Walls." in edited


def test_other_amount_on_a_story_is_a_new_entry_after_its_row():
    edited = change_grid({"row": 0, "id": "a", "story": 2, "text": "7"})
    last_entry = 'stories = 2\nquantity = 7\n\n[[components]]\nid = "a"\nstories = "roof"'
    assert edited == STUDY.replace('"1--4"', '"1, 3-4"').replace('stories = "roof"', last_entry)


def test_pasted_block_is_read_in_one_locale():
    cells = [{"row": 0, "id": "a", "story": i, "text": text} for i, text in enumerate(["1.200,5", "1.200", "-"], 1)]
    assert list_amounts(change_grid(*cells))[0] == {1: 1200.5, 2: 1200, 4: 10, 5: 3}


@pytest.mark.parametrize(("id", "text", "message"), [("a", "1,200", "decimal"), ("a", "x", "'x'"), ("b", "1", "row 1")])
def test_invalid_cell_is_rejected(id, text, message):
    with pytest.raises(InputError, match=message):
        change_grid({"row": 0, "id": id, "story": 1, "text": text})


def test_key_and_removal_apply_to_every_entry_of_a_row():
    edited = change_grid({"row": 0, "id": "a", "key": "blocks", "text": "4", "accepts": NUMBER})
    assert [entry.get("blocks") for entry in tomllib.loads(edited)["components"]] == [4, None, 4]
    assert [entry["id"] for entry in tomllib.loads(change_grid({"row": 0, "id": "a"}))["components"]] == ["b"]
