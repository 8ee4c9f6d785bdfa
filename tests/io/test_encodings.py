"""Encodings and gzip compression of input files."""

import codecs
import gzip
import hashlib
import itertools
import locale

import pytest

from pbee import InputError, limits
from pbee.io import detect_format, read_json, read_table, read_text, read_toml, read_xml, recording_inputs

WESTERN_NAMES = ["Köln", "São Paulo", "ÀÈÌ", "m²", "€", "µ", "½", "§", "l’Aquila", "Œuvre", "m²,m³,€,µ", "°C"]
TEMPLATES = ["{0}\n1\n", "{0};{1}\n1,5;2\n", '{{"id":"{0}"}}', "id\tx\r\n" + "a\t0.25\r\n" * 400 + "{0}\t{1}\r\n"]
TABLE = b"x,y\n" + b"1,2\n" * 100


@pytest.fixture
def write_file(tmp_path):
    def write(content):
        (path := tmp_path / "input").write_bytes(content)
        return path

    return write


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_short_files_decode_exactly(write_file, monkeypatch, encoding):
    monkeypatch.setattr(locale, "getencoding", lambda: "utf-8")
    names = WESTERN_NAMES if encoding == "cp1252" else [*WESTERN_NAMES, "✓", "壁", "Стена", "Łódź"]
    for template, pair in itertools.product(TEMPLATES, itertools.pairwise(names)):
        text = template.format(*pair)
        assert read_text(write_file(text.encode(encoding))) == text


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp1250", "Łódź"), ("cp1253", "Αθήνα"), ("cp932", "東京、壁"), ("cp936", "北京")]
)
def test_code_page_of_the_system(write_file, monkeypatch, code_page, name):
    text = f"name,x\n{name},1.5\n"
    assert read_table(write_file(text.encode(code_page))).numbers(1).tolist() == [1.5]
    monkeypatch.setattr(locale, "getencoding", lambda: code_page)
    for encoding in (code_page, "utf-8"):
        assert read_text(write_file(text.encode(encoding))) == text


def test_byte_order_mark_before_text_in_a_code_page(write_file):
    assert read_table(write_file(codecs.BOM_UTF8 + b"name,x\nK\xf6ln,1\n")).columns == ("name", "x")


@pytest.mark.parametrize(
    "content",
    [bytes(range(256)), b"\x89HDF\r\n\x1a\n\0\0", "x\n1\n".encode("utf-16-le"), "x\n1\n".encode("utf-16")[:-1]],
)
def test_binary_input_is_rejected(write_file, content):
    assert detect_format(write_file(content)) == "binary"
    with pytest.raises(InputError, match="expected a text file"):
        read_table(write_file(content))


@pytest.mark.parametrize(
    ("text", "expected"), [("\n <a/>", "xml"), ('{\n "a": 1}', "json"), ("[g],x\n1,2", "text"), ("<5,x\n1,2", "text")]
)
def test_detect_format(write_file, text, expected):
    for content in (text.encode(), text.encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))):
        assert detect_format(write_file(content)) == expected


def test_gzipped_documents(write_file):
    assert read_xml(write_file(gzip.compress("<a>é</a>".encode()))).text == "é"
    assert read_json(write_file(gzip.compress(b'{"a": 1}'))) == {"a": 1}
    assert read_toml(write_file(gzip.compress(b"a = 1"))) == {"a": 1}


def test_provenance_has_the_hash_of_the_archive(write_file):
    content = gzip.compress(TABLE[:40]) + gzip.compress(TABLE[40:])
    with recording_inputs() as inputs:
        assert len(read_table(write_file(content))) == 100
    assert list(inputs.values()) == [hashlib.sha256(content).hexdigest()]


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda data: data[:-12],
        lambda data: data[:-8] + bytes(8),
        lambda data: data[:10] + b"\xff" * 9,
        lambda data: data[:2],
    ],
)
def test_damaged_archive_is_rejected(write_file, corrupt):
    with pytest.raises(InputError, match="damaged gzip archive"):
        read_table(write_file(corrupt(gzip.compress(TABLE))))


def test_size_limit_applies_after_decompression(write_file, monkeypatch):
    path = write_file(gzip.compress(TABLE))
    monkeypatch.setattr(limits, "FILE_BYTES", len(TABLE))
    assert len(read_table(path)) == 100
    monkeypatch.setattr(limits, "FILE_BYTES", len(TABLE) - 1)
    with pytest.raises(InputError, match="when decompressed"):
        read_table(path)


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_detect_format_reads_only_the_head(write_file, compress, encoding):
    content = compress(("<a>" + "é" * 100_000 + "\0").encode(encoding))
    assert detect_format(write_file(content)) == "xml"
