"""Parses one title or heading into statements."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

from pbee import units
from pbee.io import vocabulary
from pbee.io.cells import FULL_WIDTH
from pbee.io.grammar import END, NUMBER, START, Production, Value, list_productions
from pbee.io.vocabulary import NO_SUBJECT, PER_TIME, UNIT_SYSTEM, UNKNOWN_SUBJECT, Field, Statement

MAX_LINE_LENGTH = 2000

_CONSUMED = "\0"
_CLAUSE_END = re.compile(r";|(?i:(?<!max)(?<!acc)(?<!accel)(?<!disp)(?<!vs))\. |, (?!in |and )")
_DENOMINATOR = re.compile(r"(?i)(?:per|in|en|each|every|1? ?/)(?![a-z])")
_PER_ROW = re.compile(r"(?i)\b(?:per|each|every)\b|\bn ?=")
_ASSIGNMENT = re.compile(rf"(?i) ?(?:[=:≈]|of) ?(?P<number>{NUMBER})(?![\d.]| ?[a-z%])")
_ONE_YEAR_ABBREVIATION = re.compile(r"(?i)aep|apoe|mafe?|afo?e")
_FIELDS_WITH_SUBJECTS = (Field.UNIT, Field.SCALE, Field.BASIS, Field.AMOUNT)

# Units, whose spellings `pbee.units` defines.
_LEXEME = re.compile(rf"{NUMBER}|[^\W\d_]+|\S", re.IGNORECASE)
_MAX_UNIT_LEXEMES = 12
# Words that begin a unit without being one.
_UNIT_PREFIX = re.compile(
    r"(?i)[\d.,].*|tenths?|hundredths?|thousandths?|fractions?|milli|micro|centi|deci|per"
    r"|square|linea[rl]|cubic|[cm]?mss?"
)
_LABEL = r"(?:units?|unidad(?:es)?|unit[àé]s?|einheit(?:en)?|birim|単位|单位)"
_LABELLED_LIST = re.compile(
    rf"(?i){START}{_LABEL} ?(?:[:=：]|(?:are|is|of|in){END})(?: ?in{END}(?= \w))? ?(?P<list>[^;\0]*)"
)
_INTRODUCER = re.compile(
    r"(?i)(?:^\W*|[(\[/]|\b(?:in|en|as(?: an?)?|converted to|units?|(?:output|data|values?|y) ?:"
    r"|acc\w*|drifts?|dist\w* ?[:=,])) ?$"
)
_ASSIGNED_NUMBER = re.compile(rf"(?i)[)\]]? ?[:=] ?(?P<number>[-+]?{NUMBER})")
_LEADING_NUMBER = re.compile(rf"(?i)(?<![\w.])(?P<number>[-+]?{NUMBER})[ -]?$")
_STEP_WORD = re.compile(r"(?i) ?(?:step|incr|interv)")
_SEPARATOR = re.compile(r"\w ?[,-] ?\w| and ")
_CONVERSION = re.compile(r"(?i)converted (?:in)?to")
_UNKNOWN_UNIT = re.compile(
    rf"(?i)(?:{START}in |[(\[])(?:counts|m?volts?|mv|bits|lsb|[dck]g|(?:kilo|hecto|deca|nano)-?\w+(?<!res)(?<!ers))"
    rf"{END}|(?P<system>(?-i:SI) units)|\dths? of"
)
_SELF_EVIDENT_DIMENSIONS = ("acceleration", "velocity")


class _Token(NamedTuple):
    start: int
    end: int
    field: Field | None
    value: Value
    unit: str | None = None
    subject: str | None = None


@lru_cache(maxsize=4096)
def parse_line(text: str, is_heading: bool = False) -> tuple[Statement, ...]:
    """Return what the title or heading `text` states, in the order of its words."""
    line = " ".join(text[:MAX_LINE_LENGTH].translate(FULL_WIDTH).replace("_", " ").replace(_CONSUMED, " ").split())
    if not line:
        return ()
    if is_heading:
        line = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", line)
        line = re.sub(r"(?<= [cm]m) (?=s$)|(?<= m) (?=s$)", "/", line)  # As in pgv_cm_s.
    before_units, after_units = list_productions(is_heading)
    tokens: list[_Token] = []
    rest = _apply_productions(before_units, line, tokens)
    for token in _find_unit_tokens(rest, is_heading):
        tokens.append(token)
        rest = _consume_span(rest, token.start, token.end)
    rest = _apply_productions(after_units, rest, tokens)
    tokens += _find_implied_tokens(line, rest, tokens)
    tokens.sort(key=lambda token: token.start)
    return tuple(_build_statements(text, line, rest, tokens))


@cache
def _compile_pattern(pattern: str, is_bounded: bool = False) -> re.Pattern[str]:
    # A boundary is needed only where the match itself starts or ends with a letter.
    start, end = rf"(?:{START}|(?![^\W\d_]))", rf"(?:{END}|(?<![^\W\d_]))"
    return re.compile(f"{start}(?:{pattern}){end}" if is_bounded else pattern, re.IGNORECASE)


@cache
def _compile_vocabulary(field: Field | None) -> list[tuple[str, re.Pattern[str]]]:
    patterns = vocabulary.QUALIFIERS if field is Field.QUALIFIER else vocabulary.SUBJECTS
    return [(name, re.compile(f"{START}(?:{pattern}){END}", re.IGNORECASE)) for name, pattern in patterns.items()]


def _consume_span(line: str, start: int, end: int) -> str:
    return line[:start] + _CONSUMED * (end - start) + line[end:]


def _apply_productions(productions: list[Production], line: str, tokens: list[_Token]) -> str:
    """Append the matches in `line` to `tokens`, and return the line with them consumed."""
    for production in productions:
        if not all(_compile_pattern(cue).search(line) for cue in production.cues):
            continue
        for match in _compile_pattern(production.pattern, is_bounded=True).finditer(line):
            unit = next((name for name in vocabulary.BASIS_UNITS if match.groupdict().get(name)), None)
            value = production.value(match) if callable(production.value) else production.value
            tokens.append(_Token(*match.span(), production.field, value, unit, production.subject))
            line = _consume_span(line, *match.span())
            if match.groupdict().get("rest"):
                line = line[: match.start("rest")] + match["rest"] + line[match.end("rest") :]
    return line


def _find_implied_tokens(line: str, rest: str, tokens: list[_Token]) -> list[_Token]:
    """Return the qualifiers, the year that an abbreviation implies, and the amount in "PGA = 0.4"."""
    implied = []
    for name, pattern in _compile_vocabulary(Field.QUALIFIER):
        for match in pattern.finditer(rest):
            implied.append(_Token(*match.span(), Field.QUALIFIER, name))
            rest = _consume_span(rest, *match.span())
    for token in tokens:
        if token.field is Field.QUANTITY and _ONE_YEAR_ABBREVIATION.fullmatch(line, token.start, token.end):
            implied.append(token._replace(field=Field.TIME_SPAN, value=1.0))
        elif token.field is Field.MEASURE and (amount := _ASSIGNMENT.match(rest, token.end)):
            implied.append(_Token(*amount.span("number"), Field.AMOUNT, _parse_amount(amount["number"])))
    return implied


def _build_statements(text: str, line: str, rest: str, tokens: list[_Token]) -> Iterator[Statement]:
    clause_starts = [0, *(match.end() for match in _CLAUSE_END.finditer(rest))]
    subjects_start = 0
    for index, token in enumerate(tokens):
        subjects = {token.subject} if token.subject else set()
        if token.field in _FIELDS_WITH_SUBJECTS:
            start = max(subjects_start, *(offset for offset in clause_starts if offset <= token.start))
            subjects = subjects or _find_subjects(rest[start : token.start], tokens, start, token.start)
            if not subjects and _has_unknown_subject(token, rest[start : token.start]):
                # A reader that rejects every scale with no subject must see this one too.
                subjects = {UNKNOWN_SUBJECT, NO_SUBJECT} if token.field is Field.SCALE else {UNKNOWN_SUBJECT}
            if token.subject == "scaled record":
                end = min([len(rest), *(offset for offset in clause_starts if offset > token.start)])
                subjects |= _find_subjects(rest[start:end], [], start, end) - {"unrelated"}
            if token.field not in (Field.SCALE, Field.BASIS) and not line.startswith(" or ", token.end):
                subjects_start = token.end
        elif token.field is Field.COUNT and _PER_ROW.search(line):
            subjects.add("each row")
        elif token.field is Field.TIME_SPAN and _DENOMINATOR.match(line, token.start):
            token = token._replace(unit=PER_TIME)
        elif token.field is Field.MEASURE:
            # In "PGA = 0.4 g" the measure belongs to one amount, and not to the table.
            if index + 1 < len(tokens) and _is_assignment(line, token, tokens[index + 1]):
                continue
            if token.subject and re.search(r"(?i)building|fundamental|structur", line):
                continue
        if token.field and not (token.field in _FIELDS_WITH_SUBJECTS and "unrelated" in subjects):
            yield Statement(token.field, token.value, text, frozenset(subjects), token.unit)


def _has_unknown_subject(token: _Token, clause: str) -> bool:
    """Return whether `token` is a unit or scale that fits many things, and the words `clause` name one of them."""
    if token.field not in (Field.UNIT, Field.SCALE) or token.value is None:
        return False
    if token.field is Field.UNIT and units.dimension(str(token.value)) in _SELF_EVIDENT_DIMENSIONS:
        return False
    return not all(re.fullmatch(vocabulary.GENERIC_TERMS, word) for word in re.findall(r"[^\W\d]+", clause.casefold()))


def _is_assignment(line: str, measure: _Token, amount: _Token) -> bool:
    return amount.field is Field.AMOUNT and bool(re.fullmatch(r" ?(?:[=:≈(\[]|of) ?", line[measure.end : amount.start]))


def _find_subjects(clause: str, tokens: list[_Token], start: int, end: int) -> set[str]:
    """Return what the unconsumed words `clause`, and the `tokens` from `start` to `end`, name."""
    subjects = set()
    for name, pattern in _compile_vocabulary(None):
        clause, count = pattern.subn(_CONSUMED, clause)
        if count:
            subjects.add(name)
    for token in tokens:
        if start <= token.start < end and token.field is Field.MEASURE:
            subjects |= {"intensity", str(token.value)}
        elif start <= token.start < end and token.field is Field.QUANTITY:
            subjects.add("exceedance")
    return subjects


def _find_unit_tokens(line: str, is_heading: bool) -> list[_Token]:
    """Return the units that `line` gives for a table's numbers, and its single amounts such as "760 m/s"."""
    tokens = [
        _Token(*match.span(), Field.UNIT, None, UNIT_SYSTEM if match["system"] else None)
        for match in _UNKNOWN_UNIT.finditer(line)
    ]
    lists = [match.span("list") for match in _LABELLED_LIST.finditer(line)]
    for start, end in _find_unit_spans(line):
        is_labelled = any(first <= start < last for first, last in lists)
        is_free = not any(token.start <= start < token.end + 3 for token in tokens if token.value is None)
        if is_free and (token := _classify_span(line, start, end, is_labelled, is_heading)):
            tokens.append(token)
    for first, last in lists:
        listed_units = [str(token.value) for token in tokens if first <= token.start < last and token.value]
        starts_with_amount = any(token.field is Field.AMOUNT and token.start == first for token in tokens)
        dimensions = {units.dimension(unit) for unit in listed_units if units.is_unit(unit)}
        # A system of units, such as "kN, m, s", does not say whether accelerations are in g.
        is_system = dimensions & {"length", "acceleration"} == {"length"} and _SEPARATOR.search(line[first:last])
        if first < last and (starts_with_amount or is_system or not dimensions):
            tokens = [token for token in tokens if not first <= token.start < last]
            tokens.append(_Token(first, last, Field.UNIT, None, UNIT_SYSTEM if is_system else None))
    if conversion := _CONVERSION.search(line):
        return [token for token in tokens if token.start > conversion.start()]
    return tokens


def _find_unit_spans(line: str) -> Iterator[tuple[int, int]]:
    """Yield the longest runs of lexemes that spell a unit."""
    lexemes, end = list(_LEXEME.finditer(line)), 0
    for index, first in enumerate(lexemes):
        can_start_unit = first[0] != "-" and (_UNIT_PREFIX.fullmatch(first[0]) or units.is_unit(first[0]))
        if first.start() < end or not can_start_unit:
            continue
        for last in reversed(lexemes[index : index + _MAX_UNIT_LEXEMES]):
            spelling = line[first.start() : last.end()]
            is_closed = spelling.count("(") == spelling.count(")") and (last[0][-1].isalnum() or last[0] in ")}%‰")
            if is_closed and _CONSUMED not in spelling and spelling != "1" and units.is_unit(spelling):
                end = last.end()
                yield first.start(), end
                break


def _classify_span(line: str, start: int, end: int, is_labelled: bool, is_heading: bool) -> _Token | None:
    before, unit, after = line[:start], line[start:end], line[end:]
    is_introduced = is_labelled or bool(_INTRODUCER.search(before))
    is_bracketed = before.endswith(("(", "[")) and after.startswith((")", "]"))
    if unit in ("M", "Ms", "MS") and not line.isupper():  # A magnitude.
        return None
    if unit.casefold() == "ratio" and before.casefold().endswith("drift "):  # Its name, whatever its unit.
        return None
    if unit.casefold() == "in" and not (is_bracketed or (is_labelled and after[:1] in ("", ",", "-"))):
        return None
    # A power of ten is part of the unit in "in 0.1 g", but not in "scaled to 0.1 g" or "in 0.1 g steps".
    scaled = re.fullmatch(rf"(?i)({NUMBER}) ?([^\W\d].*|%.*)", unit)
    if scaled and units.is_unit(scaled[2]) and (not is_introduced or _STEP_WORD.match(after)):
        return _Token(start, end, Field.AMOUNT, _parse_amount(scaled[1]), scaled[2])
    ends_heading = is_heading and not after
    if (number := _LEADING_NUMBER.search(before)) and not ends_heading:
        return _Token(number.start(), end, Field.AMOUNT, _parse_amount(number["number"]), unit)
    if not is_labelled and (number := _ASSIGNED_NUMBER.match(after)):
        return _Token(start, end + number.end(), Field.AMOUNT, _parse_amount(number["number"]), unit)
    is_word = len(unit) < 3 or unit.casefold() in ("each", "ratio", "feet", "meter", "metre")
    if is_word and not before.strip("#%! ") and after.strip():
        return None
    is_self_evident = not is_word and units.dimension(unit) in _SELF_EVIDENT_DIMENSIONS
    # At the end of a heading, a single letter may be a direction.
    is_suffix = ends_heading and (len(unit) > 1 or unit in "g%")
    return _Token(start, end, Field.UNIT, unit) if is_introduced or is_self_evident or is_suffix else None


def _parse_amount(text: str) -> float:
    return float(text.replace(",", "."))
