"""Parses story and direction numbers from a number, a range, a keyword or a list of these."""

import re

from pbee.errors import InputError

LocationSelection = int | str | tuple[int | str, ...]
"""A selection of stories or directions, such as 2, "2-4", "top" or (1, 3)."""

_MAX_TEXT_LENGTH = 10_000
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d[/.]\d+[/.]\d|\d[-. ]+(?!top|roo)[a-zä]{3}|^(?!fir)[a-zä]{3}-\d")


def parse_story_numbers(stories: LocationSelection, count: int) -> list[int]:
    """Return the numbers that `stories` selects in a building of `count` stories. The roof is `count` + 1."""
    keywords = {"first": "1", "top": str(count), "roof": str(count + 1), "all": f"1-{count}"}
    expected = f'stories from 1 to {count}, such as 1, "2-4", "1, 3", "all", "top" or "roof"'
    return _parse_numbers("stories", stories, keywords, range(1, count + 2), expected)


def parse_direction_numbers(directions: LocationSelection) -> list[int]:
    """Return the numbers that `directions` selects. 0 means no direction."""
    # A spreadsheet with decimal commas stores 1,2 as the number 1.2.
    keywords = {"x": "1", "y": "2", "both": "1-2", "1.2": "1-2"}
    expected = 'directions such as 1, 2 or "1,2", or 0 for none'
    return _parse_numbers("directions", directions, keywords, range(4), expected)


def _parse_numbers(
    key: str, selection: LocationSelection, keywords: dict[str, str], allowed: range, expected: str
) -> list[int]:
    text = ",".join(map(str, selection)) if isinstance(selection, tuple) else str(selection)
    normalized = re.sub(r"\s*(?:-+|[–—:]|\.\.+|\bto\b)\s*", "-", text[:_MAX_TEXT_LENGTH].strip().casefold())
    numbers: list[int] = []
    for part in re.split(r"[,;\s]+", normalized.strip("[], ")):
        digits = "-".join(keywords.get(token, token.removesuffix(".0")) for token in part.split("-"))
        match = re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", digits)
        ends = (int(match[1]), int(match[2] or match[1])) if match else ()
        if not ends or ends[0] > ends[1] or not all(end in allowed for end in ends):
            if _DATE.search(normalized):
                expected += '. A spreadsheet may have turned a range into a date: write it as "2--4"'
            raise InputError(f"{key} = {text[:60]!r}: expected {expected}")
        numbers += range(ends[0], ends[1] + 1)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{key} = {text[:60]!r}: expected each only once")
    return numbers
