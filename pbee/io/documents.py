"""Reads TOML, JSON and XML documents."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder

from pbee import limits
from pbee.errors import InputError, format_value
from pbee.io.files import check_code_page, decode_text, read_content
from pbee.io.read_report import Reading, get_recorders
from pbee.io.writing import FORMAT

_MAX_XML_DECLARATION_BYTES = 120
_TOML_STRING_OR_COMMENT = re.compile(r"""#.*|'[^']*'|"(?:[^"\\]|\\.(?=.*"))*\\?\"""")
# tomllib takes quadratic time and memory for a key of thousands of parts.
_LONG_TOML_KEY = re.compile(
    rf"""(?:^|[{{,])[ \t\[]{{0,80}}(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{limits.NESTING + 1}}}""",
    re.MULTILINE,
)
_TOML_HINTS = {
    r"[“”‘’„]": "Use straight quotes (\"), not a word processor's curly ones",
    r"[\u00a0\u202f\u200b]": "It holds a no-break or invisible space: type the spaces again",
    r"=\s*[-+]?\d+,\d+\s*(#|$)": "Write numbers with a decimal point and no thousands separators",
    r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of the point, as in 0.5",
    r"=\s*[-+]?[\d.,]+\s*%": "Write a fraction as a number, such as 0.02 for 2%",
    r"=\s*[−–]\d": "Use a plain minus sign (-)",
    r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*(#|$)": "Write true or false, in lower case",
    r"^[^=]*=\s*(?!true|false|inf|nan)[A-Za-z.][^\"']*$": "Put text in quotes",
}


def check_format(data: Mapping[str, Any]) -> None:
    """Reject a study, library or result whose `format` is missing, invalid or newer than this release."""
    version = data.get("format") if isinstance(data, Mapping) else None
    if version is None:
        raise InputError(f"format is missing: expected the line format = {FORMAT} at the top")
    if type(version) is not int or version < 1:
        hint = ", without quotes" if isinstance(version, str) else ""
        raise InputError(f"format = {format_value(version)}: expected {FORMAT}{hint}")
    if version > FORMAT:
        raise InputError(f"format = {version} is newer than this release reads (format {FORMAT}): upgrade pbee")


def read_toml(path: str | Path) -> dict[str, Any]:
    """Return the content of a TOML file, in any encoding and with any line ends that a Windows editor saves."""
    return dict(_read_document(path, "TOML", _parse_toml, limits.TOML_BYTES))


def read_json(path: str | Path) -> Any:
    """Return the content of a JSON file. A key that is repeated with different values is an error."""
    return _read_document(path, "JSON", _parse_json, limits.FILE_BYTES)


def read_xml(path: str | Path) -> Element:
    """Return the root of an XML file, without namespaces in its tags. Entities are an error, and never expanded."""
    from charset_normalizer.utils import any_specified_encoding

    content = read_content(path)
    encoding = any_specified_encoding(content, search_zone=_MAX_XML_DECLARATION_BYTES) or "utf_8"
    # Editors often save as UTF-8 without changing a declaration of UTF-16.
    text, code_page = decode_text(content, str(path), None if encoding.startswith("utf") else encoding)
    del content
    root = parse_xml(unicodedata.normalize("NFC", text), str(path))
    if code_page:
        texts = (value for element in root.iter() for value in (*element.attrib.values(), element.text or ""))
        _record_code_page(str(path), "XML", code_page, texts)
    return root


def parse_xml(text: str, source: str) -> Element:
    """Return the root of the XML document `text`. Errors name it as `source`."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, XMLParser

    if text.count("<") - text.count("</") > limits.XML_ELEMENTS:
        raise InputError(f"{source}: too many elements; the limit is {limits.XML_ELEMENTS:,}")
    parser, body = XMLParser(target=_LocalNameBuilder()), text.lstrip()
    try:
        parser.feed(body)
        root: Element = parser.close()
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(body))
        raise InputError(f"{source}, line {line}: not valid XML: {str(error).rpartition(': line')[0]}") from None
    except RecursionError:
        raise _build_nesting_error(source) from None
    except DefusedXmlException:
        raise InputError(f"{source}: declares XML entities, which are not expanded; remove its DOCTYPE") from None
    except UnicodeError:
        raise InputError(f"{source}: not text in the encoding that it declares") from None
    return root


class _LocalNameBuilder(TreeBuilder):
    depth = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise RecursionError
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def _read_document(path: str | Path, kind: str, parse: Callable[[str, str], Any], max_bytes: int) -> Any:
    text, code_page = decode_text(read_content(path, max_bytes), str(path))
    try:
        data = parse(text, str(path))
        _validate_depth([data], -1)
    except RecursionError:
        raise _build_nesting_error(str(path)) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: holds a number with thousands of digits") from None
    if code_page:
        _record_code_page(str(path), kind, code_page, _iterate_strings(data))
    return data


def _parse_json(text: str, source: str) -> Any:
    def build_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs) and (keys := [key for key, value in pairs if members[key] != value]):
            raise InputError(f"{source}: the key {keys[0]!r} is given twice in one object, with different values")
        return members

    try:
        return json.loads(text, object_pairs_hook=build_object)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None


def _parse_toml(text: str, source: str) -> dict[str, Any]:
    text = re.sub(r"\r+\n|\r", "\n", text)
    if _LONG_TOML_KEY.search(text):
        raise _build_nesting_error(source)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")[: error.lineno]
        raise InputError(f"{source}, line {len(lines)}: {_explain_toml_error(error.msg, lines[-1])}") from None


def _explain_toml_error(cause: str, line: str) -> str:
    line = line.strip()[:300]
    corrected_line = _TOML_STRING_OR_COMMENT.sub(_replace_backslashes, line)
    if corrected_line != line and re.search(r"'\\'|hex|Unicode|Illegal|Unterminated", cause):
        return f"a backslash in double quotes starts an escape. Write the line as: {corrected_line}"
    hint = next((f". {hint}" for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line)), "")
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        hint = ". A key or a section may be given only once"
    return f"not valid TOML ({cause[:1].lower()}{cause[1:]}): {line}{hint}"


def _replace_backslashes(match: re.Match[str]) -> str:
    return re.sub(r"(?<!\")\\\\|\\", "/", match[0]) if match[0].startswith('"') else match[0]


def _build_nesting_error(source: str) -> InputError:
    return InputError(f"{source}: nested too deeply; the limit is {limits.NESTING} levels")


def _validate_depth(node: dict[str, Any] | list[Any], depth: int) -> None:
    if depth > limits.NESTING:
        raise RecursionError
    for child in node.values() if isinstance(node, dict) else node:
        if isinstance(child, dict | list):
            _validate_depth(child, depth + 1)


def _iterate_strings(node: object) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for child in [*node, *node.values()] if isinstance(node, dict) else node:
            yield from _iterate_strings(child)


def _record_code_page(source: str, kind: str, code_page: str, texts: Iterable[str]) -> None:
    """Record the assumption and its warning, which the plain data of a document cannot hold."""
    Reading(source, kind, assumed=[f"the text is in the code page {code_page}"]).filed()
    for warning in check_code_page(source, code_page, texts):
        for inputs in get_recorders():
            inputs.warnings[warning] = None
