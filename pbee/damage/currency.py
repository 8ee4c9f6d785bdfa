"""Parses currency labels such as "2026 NZD", and checks that prices are in the building's currency."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pbee import units
from pbee.damage.component import Item
from pbee.errors import InputError
from pbee.io import Field, parse_heading
from pbee.text import listed

_CODES = (
    "usd eur gbp jpy cny chf nzd aud cad mxn clp cop pen ars brl crc gtq dop inr idr php twd krw thb vnd myr sgd hkd "
    "pkr npr bdt irr ils aed sar egp dzd mad zar rub uah kzt ron bgn huf pln czk sek nok dkk isk try"
)
CURRENCY_CODES = frozenset(_CODES.split())
# Each other spelling, with the codes that it may stand for.
_ALIASES = {
    r"usd?\$|\$usd?|(us|usa|american|unitedstates)dollars?": "usd",
    r"\$|dollars?": "usd nzd aud cad sgd hkd twd",
    r"nz\$": "nzd",
    r"au?\$": "aud",
    r"ca?\$": "cad",
    r"€|euros?": "eur",
    r"£": "gbp",
    r"¥": "jpy cny",
    r"yen|円": "jpy",
}


class Currency(NamedTuple):
    """The lower-case `codes` that a label may mean, or else its own text, and the `year` of its prices."""

    codes: frozenset[str]
    year: str | None
    is_known: bool

    @classmethod
    def parse(cls, label: str) -> Currency:
        year = re.search(r"(?<!\d)(?:19|20)\d\d(?!\d)", label)
        text = re.sub(r"[\d\s._,()-]", "", label.casefold())
        codes = next((codes.split() for pattern, codes in _ALIASES.items() if re.fullmatch(pattern, text)), None)
        return cls(frozenset(codes or [text]), year[0] if year else None, bool(codes) or text in CURRENCY_CODES)


def is_same_currency(first: str, second: str) -> bool:
    """Whether two labels may name the same currency. A label with no year matches any year."""
    a, b = Currency.parse(first), Currency.parse(second)
    return bool(a.codes & b.codes) and (a.year == b.year or None in (a.year, b.year))


def is_plain_money(label: str) -> bool:
    """Whether amounts under `label` are plain, as opposed to multiples, percentages or rates such as kUSD or $/m2."""
    for statement in parse_heading(label):
        is_percent = statement.field is Field.UNIT and units.is_same_unit(str(statement.value), "%")
        if is_percent or statement.field in (Field.SCALE, Field.BASIS, Field.TIME_SPAN):
            return False
    prefix, rest = label[:1].casefold(), label[1:].strip()
    has_prefix = prefix in ("k", "m", "t") and (rest in ("", "kr") or Currency.parse(rest).is_known)
    return "/" not in label and not has_prefix


def is_money_unit(unit: str, currency: str) -> bool:
    """Whether `unit` is money in any currency: empty, the building's `currency`, or a known one."""
    return not unit or Currency.parse(unit).is_known or bool(currency and is_same_currency(unit, currency))


def check_currency(items: Sequence[Item], currency: str) -> None:
    """Raise an InputError if components state prices in a currency other than `currency`, or than each other's."""
    ids_by_label: dict[str, list[str]] = {}
    for id, component in {item.id: item.component for item in items}.items():
        if component.currency:
            ids_by_label.setdefault(component.currency, []).append(id)
    if not ids_by_label:
        return
    expected = currency or next(iter(ids_by_label))
    origin = "building.currency is" if currency else f"those of {listed(ids_by_label[expected])} are in"
    messages = []
    for label, ids in ids_by_label.items():
        if not is_same_currency(label, expected):
            databases = dict.fromkeys(id.partition(":")[0] for id in ids)
            messages.append(
                f"the prices of {listed(ids)} are in {label}, but {origin} {expected}: expected a cost_factor that "
                f"converts them, under {' or '.join(f'[databases.{name}]' for name in databases)}. A component that "
                "extends another inherits the cost_factor of that one's database"
            )
    if messages:
        raise InputError(*messages)
