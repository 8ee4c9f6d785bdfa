"""The grammar's vocabulary: the typed statements that it yields, and the terms that it matches.

Each pattern is matched as whole words, ignoring letter case.
"""

from enum import StrEnum

import attrs

PER_TIME = "1/yr"
"""The `unit` of a time span that is written as a denominator: after "per", "in" or "/"."""
NO_SUBJECT = ""
"""The subject to select for statements that have none."""
UNKNOWN_SUBJECT = "unknown"
"""The subject of a size, a ratio or a scale that follows words outside the vocabulary, as in "Wall thickness (mm)"."""
UNIT_SYSTEM = "system"
"""The `unit` of an unresolved unit that is a system of units, such as "kN, m, s"."""


class Field(StrEnum):
    """The kinds of metadata. Each value names the field in messages and read reports."""

    MEASURE = "intensity measure"
    UNIT = "unit"
    SCALE = "scale"
    CURRENCY = "currency"
    BASIS = "basis of the amounts"
    TIME_SPAN = "time span"
    QUANTITY = "kind of value"
    QUALIFIER = "qualifier"
    COUNT = "count"
    TIME_STEP = "time step"
    AMOUNT = "amount"


@attrs.frozen
class Statement:
    """One `field` that the line `text` states. `value` is None if the grammar finds the field but cannot resolve it.

    | Field | `value` |
    |---|---|
    | MEASURE | a name such as "SA(1.0)", or a bare family such as "SA" |
    | UNIT | a unit that `pbee.units` knows |
    | SCALE | what to multiply the numbers by |
    | CURRENCY | an ISO code or a sign |
    | BASIS | "per_area" or "per_unit"; `unit` may be one of `BASIS_UNITS` |
    | TIME_SPAN, TIME_STEP | years; seconds |
    | QUANTITY | "rate", "probability" or "return period" |
    | QUALIFIER | a key of `QUALIFIERS` |
    | COUNT, AMOUNT | a number; an amount is in `unit` |

    `subjects` says what the statement is about: keys of `SUBJECTS`, intensity measures, or for a count
    a key of `COUNTED_ITEMS`. It is empty if the line does not say.
    """

    field: Field
    value: str | float | None
    text: str
    subjects: frozenset[str] = frozenset()
    unit: str | None = None


YEARS_PER_TIME_UNIT = {
    r"years?|yrs?|annum|jahr(?:en?)?|años?|anos?|ann[oi]|ans|jaar|yıl(?:da)?|лет|tahun|年\w*": 1.0,
    r"decades?": 10.0,
    r"century|centuries": 100.0,
    r"millenni(?:um|a)|kyrs?|ka": 1e3,
    r"myrs?": 1e6,
    r"months?": 1 / 12,
    r"weeks?": 7 / 365.25,
    r"days?": 1 / 365.25,
}
NUMBER_NAMES = {
    "one": 1,
    "five": 5,
    "ten": 10,
    "twenty": 20,
    "thirty": 30,
    "fifty": 50,
    "hundred": 100,
    "thousand": 1e3,
    "million": 1e6,
}
QUANTITIES = {
    "return period": r"return ?periods?|recurrence(?: intervals?)?|wiederkehr\w*|de retour|de retorno|di ritorno",
    "probability": r"prob|probabili\w*|poes?|aep|apoe|chances?|\w*wahrscheinlichkeit\w*",
    "rate": r"rates?|fr[eé][qc]uen\w*|lambda|mafe?|afo?e|tasa|taux|tasso|taxa|\w*häufigkeit|expected number",
}
SCALE_NAMES = {
    r"thousands?|tausend|milliers?|miles(?= de)|migliaia|tsd\.?|['’]000s?|000['’]?s|тыс\.?": 1e3,
    r"lakhs?": 1e5,
    r"millions?|millionen|millones|milioni|mio\.?|mln|mn|млн\.?": 1e6,
    r"crores?": 1e7,
    r"billions?|bn": 1e9,
}
SCALE_LETTERS = {"k": 1e3, "t": 1e3, "m": 1e6, "mm": 1e6, "千": 1e3, "万": 1e4, "萬": 1e4, "億": 1e8}
CURRENCY_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|CRC|CZK|DKK|DZD|EGP|EUR|GBP|GTQ|HKD|HUF|IDR(?=\\W*$|/m)|ILS|INR|IRR|ISK|JPY"
    "|KRW|KZT|MXN|MYR|NOK|NPR|NZD|PHP|PKR|PLN|RSD|RUB|SEK|SGD|THB|TWD|UAH|USD|VND|ZAR|(?-i:COP|PEN|RON|TRY)"
)
CURRENCY_NAMES = {r"us ?\$|us dollars?": "USD", r"euros?": "EUR", r"dollars?": "$"}
BASES = {
    "per_area": r"(?:per|/) ?(?:(?:unit |floor )?area|(?P<m2>m\^?[2²]|sq(?:uare|\.)? ?(?:m|met(?:er|re)))"
    r"|(?P<ft2>ft\^?[2²]|sq(?:uare|\.)? ?(?:ft|f[eo]{2}t)|sf))",
    "per_unit": r"(?:per|/) ?(?:unit|building|bldg|house|(?P<dwelling>dwelling))|unit (?:cost|price|value)",
}
BASIS_UNITS = ("m2", "ft2", "dwelling")
"""The groups of `BASES` that give a statement's `unit`."""
SUBJECTS = {
    "unrelated": r"(?:v ?s ?30|vs(?![. ]+(?:\0|s[ad]|acc|disp))|shear\w*|wind|damping|widths?|limits?|tolerances?"
    r"|geologic\w*|trigger|lat\w*de|long\w*de|coordinates?|weights?|mass(?:es)?|forces?|elevations?"
    r"|altitudes?|spacing|dips?)"
    r"(?!\W+\w+\W.*\b(?:acc|drift))",
    "residual drift": r"residual (?:\w+ )?drifts?|residuals?|ridr?",
    "roof drift": r"roof drifts?|prd",
    "peak story drift": r"pid",
    "drift": r"drifts?|[mi]?idr|derivas?|dérives?",
    "floor acceleration": r"(?:floor|store?y) acc\w*|pfa",
    "floor velocity": r"(?:floor|store?y) vel\w*|pfv",
    "intensity": r"ground (?:motion|acc|vel|shak)\w*|shaking|intensit\w*|iml?s?|levels|stripes?|spectral(?: acc\w*)?"
    r"|gm[vf]s?|sa",
    "displacement": r"displacements?|disp|pfd|sd",
    "acceleration": r"acc|accel\w*|aceler\w*|beschleunigung",
    "velocity": r"velocit\w*|vel",
    "demand": r"edps?|demands?|capacit\w*|rotations?|deformations?|strains?|slip",
    "distance": r"dist|distances?|r ?hypo?",
    "depth": r"depths?",
    "height": r"heights?",
    "time": r"times?|periods?",
    "money": r"costs?|prices?|replacement",
    "people": r"occupants?|population|people|residents?|inhabitants?|persons?",
    "size": r"quantit(?:y|ies)|areas?|lengths?|sizes|dimensions",
    "peak": r"peak|max|maximum|amax",
    "exceedance": r"exceed\w*",
}
"""What a unit, a scale or an amount may be about. Earlier entries take precedence."""
GENERIC_TERMS = (
    r"all|the|these|values?|data|numbers?|figures?|results?|outputs?|table|notes?|units?|are|is|in|en|as|of|and|or"
    r"|amounts?|given|expressed|unidad(?:es)?|unit[àé]s?|einheit(?:en)?|werte|valores|valeurs"
)
"""Words that may precede a unit without giving it a subject."""
QUALIFIERS = {
    "relative acceleration": r"(?:(?<=relative )(?<!not relative )|(?<=rel\. )|(?<=\brel ))"
    r"(?:peak |floor |stor\w+ ){0,2}(?:acc\w*|pfas?)"
    r"|(?:acc\w*|pfas?)(?=(?:[\W\d]|in|are|is|given)*rel(?:ative)?\b(?! (?:\w+ )?(?:dri|dis|vel)))",
    # This leaves the word "total" to the entry below.
    "total amounts": r"(?<=total )(?:quantities|values|amounts)|(?<=totals )(?:for|over|of)"
    r"|(?:quantities|values|amounts|figures)(?=(?: \w+){0,4} (?:totals?|whole|entire|summed|all stor|all floor))",
    "collapses omitted": r"collaps\w* (?:\w+ ){0,2}(?:omitted|excluded|removed)|(?:without|excluding) collaps\w*",
    "average demands": r"(?:median|mean) (?:demands|drifts)",
    "incremental": r"(?:non|not|de|from(?: the)?)[ -]?cumulat\w*|incremental",
    "cumulative": r"cumulat\w*|m\w? ?(?:>=?|≥) ?m|(?<!\d )(?:or|and) (?:greater|larger|above)",
    "exceedance": r"exceed\w*+(?! (?:m\w* ?)?\d)",
    "vertical": r"vertical",
    "quantile": r"(?:per ?cent|quant|fract)iles?|rlz",
    "disaggregation": r"d(?:e|is)-?agg\w*",
    "spectrum": r"spectr(?:um|a)",
    "pushover": r"base shear|roof (?:disp\w*|drifts?)",
    "velocity or displacement": r"(?<!wave )velocit(?:y|ies)|displacements?",
    "total": r"totals?|whole|entire|(?:all|both) (?:stor|floor|level|dir)\w*|sum(?:med)?",
    "moment magnitude": r"mww?|moment(?= mag)",
    "other magnitude": r"(?-i:M ?[LSl]|ml|Ms|m ?b|mb ?Lg|Md|MJMA|Mj)(?!\.? (?-i:[A-Z][a-z])(?!agnitude)| fit| estimat)"
    r"|(?:local|surface.wave|body.wave|richter|duration|jma)(?= magnitude)",
    "hypocentral": r"hypocent\w*|r ?hypo?",
    "epicentral": r"epicentral|r ?epi|(?:to|from) the epicent\w*",
    "rupture distance": r"r ?(?:rup|jb|cd)|joyner|(?:rupture|closest|horizontal)(?= dist)"
    r"|(?:to|from) the (?:rupture|fault)",
}
"""Words that say which kind of value a table holds, beyond its measure and its unit."""
COUNTED_ITEMS = {
    "record": r"records|(?:ground[ -])?motions|gms|analyses|runs|reali[sz]ations|accelerograms",
    "specimen": r"specimens|tests",
    "building": r"buildings|assets|bldgs|houses|structures",
    "sample": r"(?:data )?points|pts|samples|(?:time )?steps",
    "row": r"scenarios|rows|(?<=of )bins",
}
