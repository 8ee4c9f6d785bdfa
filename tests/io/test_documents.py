"""TOML, JSON and XML."""

import codecs
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pbee import InputError, load_study
from pbee.io import read_json, read_toml, read_xml, toml_text
from pbee.io.read_report import Inputs, recording_inputs

STUDY = 'name = "Zürich"\n[a]\nb = 0.5\n'


@pytest.fixture
def write_input(tmp_path):
    def write(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize(
    "content",
    [codecs.BOM_UTF8 + STUDY.encode(), STUDY.encode("utf-16"), STUDY.replace("\n", "\r\n"), STUDY.replace("\n", "\r")],
)
def test_toml_is_read_in_windows_encodings_and_line_ends(write_input, content):
    assert read_toml(write_input(content)) == {"name": "Zürich", "a": {"b": 0.5}}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (r'file = "C:\Users\me\data.csv"', 'file = "C:/Users/me/data.csv"'),
        (r'file = "..\data\"', 'file = "../data/"'),
        ("beta = 0,4", "decimal point"),
        ("beta = .4", "a digit on each side"),
        ("drift = 2%", "0.02 for 2%"),
        ("name = “a”", "straight quotes"),
        ("on = True", "lower case"),
        ("im = PGA", "in quotes"),
        ("format = 2", "only once"),
    ],
)
def test_toml_syntax_error_has_a_hint(write_input, line, hint):
    with pytest.raises(InputError, match=f"line 2.*{re.escape(hint)}"):
        read_toml(write_input(f"format = 1\n{line}\n"))


def test_path_with_a_valid_backslash_escape_is_rejected(write_input):
    study = 'format = 1\nim = "PGA"\nbuilding = {stories = 1, replacement_cost = 1}\nhazard.file = "data\\new.csv"'
    with pytest.raises(InputError, match="forward slashes"):
        load_study(write_input(study))


VALUES = st.recursive(
    st.text() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda children: st.lists(children, max_size=3) | st.dictionaries(st.text(max_size=4), children, max_size=3),
    max_leaves=10,
)


@settings(max_examples=100)
@given(st.dictionaries(st.text(max_size=4), VALUES, max_size=4))
def test_toml_round_trips(data):
    assert tomllib.loads(toml_text(data)) == data


def test_duplicate_json_key_is_rejected(write_input):
    with pytest.raises(InputError, match="given twice"):
        read_json(write_input('{"a": 1, "a": 2}'))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "{}"'])
def test_xml_entities_are_not_expanded(write_input, tmp_path, entity, encoding):
    (other := tmp_path / "other.txt").write_text("text")
    with pytest.raises(InputError, match="entities, which are not expanded"):
        read_xml(write_input(f"<!DOCTYPE a [<!ENTITY e {entity.format(other.as_uri())}>]><a>&e;</a>".encode(encoding)))


def test_xml_is_decoded_as_declared(write_input):
    assert (
        read_xml(write_input('<?xml version="1.0" encoding="windows-1251"?><a>Стена</a>'.encode("cp1251"))).text
        == "Стена"
    )


@pytest.mark.parametrize(
    ("text", "codes"), [('name = "Bürohaus"', ["code-page-assumed"]), ('name = "Office"  # Bürohaus', [])]
)
def test_code_page_warning_needs_a_non_ascii_toml_value(tmp_path, text, codes):
    (path := tmp_path / "study.toml").write_bytes(text.encode("cp1252"))
    with recording_inputs() as inputs:
        read_toml(path)
    assert [warning.code for warning in Inputs(inputs).warnings] == codes
    assert "code page" in next(iter(inputs.readings)).assumed[0]


@pytest.mark.parametrize(("read", "text"), [(read_xml, '<model id="Béton"/>'), (read_json, '{"id": "Béton"}')])
def test_code_page_warning_for_xml_and_json(tmp_path, read, text):
    (tmp_path / "model").write_bytes(text.encode("cp1252"))
    with recording_inputs() as inputs:
        read(tmp_path / "model")
    (warning,) = inputs.warnings
    assert (warning.code, "'Béton'" in warning) == ("code-page-assumed", True)
