"""The grammar of titles and headings, which docs/reference/titles.md states as a table.

The productions are in order of precedence, and each consumes the text that it matches.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import NamedTuple

from pbee.io import vocabulary
from pbee.io.vocabulary import Field
from pbee.names import im_name, same_im

type Value = str | float | None

START, END = r"(?<![^\W\d_])", r"(?![^\W\d_])"
"""Boundaries of a word, which digits may touch."""
DIGIT = r"\d"
NUMBER = r"\d*[.,]?\d+(?:e[-+]?\d{1,3})?"


class Production(NamedTuple):
    """Text that matches `pattern` states `field`, or nothing if that is None.

    `value` is a constant or a function of the match, and None means unresolved. `subject` is implied by the wording.
    The group `rest` of a match is not consumed. Every match contains each of the short patterns `cues`, so `pattern`
    is compiled only for a line that has them. Compiling all productions would take longer than reading most files.
    """

    field: Field | None
    pattern: str
    value: Value | Callable[[re.Match[str]], Value] = None
    subject: str | None = None
    cues: tuple[str, ...] = ()


def _join_patterns(patterns: Iterable[str]) -> str:
    return f"(?:{'|'.join(patterns)})"


def _look_up_value[T](values_by_pattern: Mapping[str, T], word: str) -> T:
    return next(value for pattern, value in values_by_pattern.items() if re.fullmatch(pattern, word, re.IGNORECASE))


def _parse_number(text: str) -> float:
    """Return a number with a decimal point or comma. A comma or a space before exactly three digits groups them."""
    if re.fullmatch(r"[1-9]\d{0,2}(?:[, ]\d{3})+", text):
        return float(re.sub("[, ]", "", text))
    return float(text.replace(",", "."))


# Intensity measures

_PERIOD = r"(?P<period>\d{1,2}(?:[.,p]\d{1,6})?)"
_SECONDS = r"(?:seconds?|secs?|s)"
_PERIOD_UNIT = rf"(?:{_SECONDS}|(?P<hertz>hz))"
# A bare whole number after SA is more often a count or a label.
_MARKED_PERIOD = rf"\d+(?:[.,p]\d|[ -]?(?:{_SECONDS}|hz){END}|[)\]]|$)"
_SPECTRAL = r"(?:p?sa|s ?\{?a\}?|spectral (?:response )?acc\w*\.?|spektralbeschleunigung|aceleración espectral)"


def _convert_period(match: re.Match[str]) -> str:
    period = float(re.sub("[,pP]", ".", match["period"]))
    if period and match.groupdict().get("hertz"):
        period = round(1 / period, 4)
    return f"SA({period})" if period else "PGA"


def _convert_measure_name(match: re.Match[str]) -> Value:
    name = re.sub(r"(?i)^(?:avg ?sa|sa ?avg)", "AvgSA", match[0])
    return im_name(name) if same_im(name, name) else None


_measure = partial(Production, Field.MEASURE)
_MEASURES = [
    _measure(r"(?:avg ?sa|sa ?avg|rotd(?:50|100)) ?\([\d., ]+\)", _convert_measure_name),
    _measure(r"avg ?sa|sa ?,?avg|av(?:erage|g\.?) (?:spectral acc\w*|sa)", "AvgSA"),
    _measure(r"pg[avd]|(?-i:MMI|CAV)|arias(?= intensity)", _convert_measure_name),
    _measure(r"peak (?:horizontal )?(?:ground|horizontal) ([avd])(?:cc|el|is)\w*", lambda m: f"PG{m[1].upper()}"),
    _measure(r"spectral ([dv])(?:isplacement|elocity)", lambda m: f"S{m[1].upper()}"),
    _measure(rf"(?<![\d.]){_PERIOD}[ -]?{_PERIOD_UNIT}\.?[ ,]{{1,2}}(?:period )?{_SPECTRAL}", _convert_period),
    _measure(
        rf"{_SPECTRAL}(?:[ ,(]+(?:at|for|of|a|period))*[ ,(\[]{{0,2}}(?:T\d? ?= ?)?(?={_MARKED_PERIOD}){_PERIOD}"
        rf"(?![\d.,]*+ ?(?:%|g\b|[cm]?m/))(?!\d)[ -]?{_PERIOD_UNIT}?(?:[,;] ?5 ?%)?[)\]]?",
        _convert_period,
    ),
    # In capitals and alone, SA is more often a region or a company.
    _measure(rf"(?!(?-i:SA|sa){END}(?! ?\(T)){_SPECTRAL}(?: ?\(T\w?\))?", "SA"),
    _measure(
        rf"(?<!return )(?:period|T)(?: ?[(\[]{_SECONDS}[)\]])?(?: of| ?[:=,;]) ?{_PERIOD}(?![\d.,]*+[ -]?(?!s)[a-z])"
        rf"(?!\d)(?<![2-9]\d)(?: ?{_SECONDS})?",
        _convert_period,
        "period",
    ),
]

# Time spans

_TIME_UNIT = _join_patterns(vocabulary.YEARS_PER_TIME_UNIT)
# After a digit and a comma, as in "4,50", the start of the number is ambiguous.
_SIZE = (
    rf"(?<![\d.])(?<!\d,)(?P<size>[1-9]\d{{0,2}}(?:[, ]\d{{3}})+|\d+(?:\.\d+)?(?:e\+?\d)?"
    rf"|{_join_patterns(vocabulary.NUMBER_NAMES)})"
)
_DURATION = rf"{_SIZE}[ -]?(?P<time_unit>{_TIME_UNIT}|[ay](?! [a-z]))"
_ANY_DURATION = rf"\d[\d,.]*[ -]?{_TIME_UNIT}"
_RETURN_PERIOD = vocabulary.QUANTITIES["return period"]
_PROBABILITY_SPAN_NAME = r"(?:investigation|exposure) ?(?:time|period|window)(?: span)?"
_SPAN_NAME = (
    rf"{_PROBABILITY_SPAN_NAME}|(?:observation|reference|forecast) ?(?:time|period|window)"
    r"|time ?(?:span|window|horizon)|bezugszeitraum|^\W*years"
)
_ASSIGNED_DURATION = (
    rf"(?: ?[(\[](?:years?|yrs?)[)\]])?(?: of| is)?[ :=,;]{{1,3}}{_SIZE}"
    rf"(?:[ -]?(?P<time_unit>{_TIME_UNIT}|[ay](?! [a-z]))|(?![\d.]|,\d| ?[a-z]))"
)


def _convert_duration(match: re.Match[str]) -> Value:
    size, time_unit = (match.groupdict().get(name) for name in ("size", "time_unit"))
    count = (vocabulary.NUMBER_NAMES.get(size.casefold()) or _parse_number(size)) if size else 1
    is_years = not time_unit or len(time_unit) == 1
    return count * (1.0 if is_years else _look_up_value(vocabulary.YEARS_PER_TIME_UNIT, str(time_unit))) or None


_other_duration = partial(Production, None, cues=(_ANY_DURATION,))
_NOT_TIME_SPANS = [
    # One point of a hazard curve.
    Production(
        None,
        rf"\d[\d.]* ?%(?: ?(?:prob\w*|poe|pe|chance|of|exceed\w*|being))*"
        rf" ?(?:in|/|en) ?\d[\d,.]*(?:[ -]?{_TIME_UNIT})?",
        cues=("%",),
    ),
    _other_duration(rf"(?:{_RETURN_PERIOD}|rp|tr)(?: of|:| ?=)? ?(?:[\d,.]+,? (?:and )?){{0,20}}{_ANY_DURATION}"),
    _other_duration(
        rf"{_ANY_DURATION} (?:return periods?|rp|event|scenario|earthquake|ground motion|shaking|ago|after|later|old)"
    ),
    _other_duration(
        rf"(?:design|service|building) life[^\d;]{{0,6}}{_ANY_DURATION}|{_ANY_DURATION} (?:design |service )?life"
    ),
    # Rates of other things than exceedance.
    Production(None, r"slip rates?(?: in | ?[(\[])[cm]?m ?/ ?\w+"),
    Production(
        None, r"(?:slip|activity|seismicity|exchange|discount) rates?|frequency ?[:=] ?[\d.]+ ?hz|[\d.]+ ?hz frequency"
    ),
]
_CATALOG_SUFFIX = r"(?:of )?(?:simul|catalog|synthetic|stochastic|record|histor|observ|data|seismicity)\w*"
_CATALOG_PREFIX = r"(?:catalog\w*|simulat\w*|event sets?|observed|recorded|(?:estimated|averaged)(?= over))"

_span = partial(Production, Field.TIME_SPAN, value=_convert_duration)
_duration = partial(_span, cues=(_DURATION,))
_named_span = partial(_span, cues=("time|period|window|bezug|years",))
_TIME_SPANS = [
    _duration(rf"(?<!per ){_DURATION} {_CATALOG_SUFFIX}", subject="catalog"),
    _duration(rf"{_CATALOG_PREFIX}[^\d;]{{0,15}}?(?<!per ){_DURATION}", subject="catalog"),
    _named_span(rf"(?:{_PROBABILITY_SPAN_NAME}){_ASSIGNED_DURATION}", subject="investigation"),
    _named_span(rf"effective time{_ASSIGNED_DURATION}", subject="catalog"),
    _named_span(rf"(?:{_SPAN_NAME}){_ASSIGNED_DURATION}"),
    _duration(rf"(?:(?:in|en|per|within|T ?=) ?|1? ?/ ?|^\W*|[(\[]){_DURATION}"),
    # Over or for N years is the span of a probability, but may be the length of the record behind annual rates.
    _duration(rf"(?:over|for) {_DURATION}", subject="interval"),
    _duration(rf"{_SIZE}-(?P<time_unit>{_TIME_UNIT})"),
    _span(rf"(?:per |in a |each |every |1? ?/ ?)(?P<time_unit>{_TIME_UNIT}|a(?!\W*\w))"),
    _span(rf"(?P<time_unit>{_TIME_UNIT}|a)\^?(?:-1|⁻¹)", cues=("-1|⁻¹",)),
    _span(r"annu[ae]l\w*|annu[ao]|anual|yearly|jährlich\w*", value=1.0),
    _span(r"monthly", value=1 / 12),
]
_UNRESOLVED_TIME_SPAN = Production(
    Field.TIME_SPAN,
    rf"(?:\d|{_join_patterns(vocabulary.NUMBER_NAMES)})[ -]?{_TIME_UNIT}|(?:{_SPAN_NAME})(?= ?[:=])"
    r"|(?:in |[(\[])(?:[km]yrs?|ka|centuries|millennia|decades|months|days|hours)",
)

# Sampling of a record

_STEP_UNIT = r"ms(?:ec\w*)?|milli-?sec\w*|s(?:ec\w*|eg\w*)?"
_RATE_UNIT = r"k?hz|hertz|sps|(?:samples?|points|pts) ?(?:/|per) ?s(?:ec\w*)?"
_STEP_NAME = (
    r"dt|delt|[Δδ∆] ?t|delta[ -]?t|(?:time|sampl\w+)[ -]?(?:step|interval|increment|spacing)s?(?: size)?"
    r"|sampl\w+[ -]?(?:period|time)|zeitschritt|pas de temps|paso de tiempo"
)
_RATE_NAME = r"(?:sampl\w+|digiti[sz]\w+)[ -]?(?:rate|freq\w*)|abtastrate|(?-i:[Ff]s)(?= ?=)"
_SAMPLING_UNIT = rf"(?:{_RATE_UNIT}|{_STEP_UNIT})"


def _convert_time_step(match: re.Match[str]) -> Value:
    groups = match.groupdict()
    value = float(groups["number"].replace(",", ".")) / (float(groups.get("divisor") or 1) or 1)
    unit = (groups.get("unit") or groups.get("leading_unit") or "").casefold()
    is_rate = bool(re.fullmatch(_RATE_UNIT, unit)) if unit else bool(groups.get("rate_name")) and value >= 1
    step = 1 / value if is_rate and value else value
    return (step / 1000 if unit.startswith(("m", "k")) else step) or None


_STEP_CUE = "dt|delt|[δ∆]|step|interval|increment|spac|sampl|sps|digiti|zeit|pas de|paso|abtast|fs"
_step = partial(Production, Field.TIME_STEP, value=_convert_time_step, cues=(DIGIT, _STEP_CUE))
_TIME_STEPS = [
    _step(
        rf"(?:{_STEP_NAME}|(?P<rate_name>{_RATE_NAME})) ?(?:[(\[]?(?:in )?(?P<leading_unit>{_SAMPLING_UNIT})[)\]]?)?"
        rf"(?:[ =:,]|of|is|at){{0,6}}(?P<number>{NUMBER})(?: ?/ ?(?P<divisor>\d+))?(?: ?\(?(?P<unit>{_SAMPLING_UNIT}))?"
    ),
    _step(
        rf"(?:(?:intervals?|increments?) of|(?:sampled|digiti[sz]ed|spaced) (?:at|every)) ?(?P<number>{NUMBER}) ?"
        rf"(?P<unit>{_SAMPLING_UNIT})"
    ),
    _step(
        rf"(?P<number>{NUMBER}) ?(?P<unit>sps|samples? ?(?:/|per) ?s(?:ec\w*)?|hz(?= sampl)"
        rf"|(?:{_STEP_UNIT})(?=\.? (?:time )?(?:intervals?|steps?|increments?)))"
    ),
    _step(rf"(?:{_STEP_NAME}|{_RATE_NAME}|sampling)(?= ?[:=].*\d)", value=None),
]

# Counts

_WHOLE = r"(?P<number>\d{1,3}(?:,\d{3})+|\d{1,12})(?![-.,]?\d)"
_NOT_A_LABEL = r"(?<![\w.,-])(?<!of the )(?<!table )(?<!series )(?<!phase )(?<!type )(?<!\bp )"
_NOT_A_YEAR = r"(?!(?:19\d\d|20(?!00)\d\d) (?!points|pts|samples))"
_ADJECTIVE = r"(?!stor|bay|floor|level|span|mag|dist|[cm]?m\b|g\b|in\b)[a-z-]+ "


def _convert_number(match: re.Match[str]) -> float:
    return _parse_number(match["number"])


_COUNTS = [
    Production(Field.COUNT, rf"(?:npts?|ndata|nsamples|npoints) ?[=:]? ?{_WHOLE}", _convert_number, "sample"),
    Production(Field.COUNT, rf"(?:n ?=|sample size ?[=:]?) ?{_WHOLE}(?! ?%|[- ]stor)", _convert_number, "sample size"),
    *(
        Production(Field.COUNT, pattern, _convert_number, item, (DIGIT, names))
        for item, names in vocabulary.COUNTED_ITEMS.items()
        for pattern in (
            rf"(?:(?:number|no\.?|num\.?) of |^\W*|total )(?:{names}) ?[=:] ?{_WHOLE}",
            rf"{_NOT_A_LABEL}{_NOT_A_YEAR}{_WHOLE} (?:{_ADJECTIVE})?(?:{names})",
        )
    ),
]

# Money

_ANY_SCALE_WORD = _join_patterns(vocabulary.SCALE_NAMES)
_SCALE_WORD = rf"(?P<scale>{_ANY_SCALE_WORD})"
_CURRENCY = rf"(?:{_join_patterns(vocabulary.CURRENCY_NAMES)}|{vocabulary.CURRENCY_CODES}|[$€£¥₹元円])"
_NO_NUMBER_BEFORE = r"(?<![\d.,])(?<!\d )"
_POWER_OF_1000 = r"(?P<number>1(?:,?000){1,3})"
_PRICE = rf"(?:{_CURRENCY} ?\d[\d.,]*|(?<![\d.,])(?!(?:1,?000|19\d\d|20\d\d) )\d[\d.,]* {_CURRENCY})"
_SCALE_FACTOR_NAME = r"(?:scal(?:e|ing) factors?|^\W*scale(?= ?[:=])|multiplier|gain|sensitivity|scaled by)"


def _convert_scale(match: re.Match[str]) -> float:
    word = match["scale"]
    return vocabulary.SCALE_LETTERS.get(word.casefold()) or _look_up_value(
        vocabulary.SCALE_NAMES | {"miles": 1e3}, word
    )


def _convert_currency(match: re.Match[str]) -> str:
    is_word = re.fullmatch(_join_patterns(vocabulary.CURRENCY_NAMES), match[0], re.IGNORECASE)
    return _look_up_value(vocabulary.CURRENCY_NAMES, match[0]) if is_word else match[0].upper()


_scale = partial(Production, Field.SCALE)
_money_scale = partial(_scale, subject="money", cues=(_CURRENCY,))
_price = partial(Production, None, cues=(DIGIT, _CURRENCY))
_MONEY = [
    _money_scale(rf"(?P<rest>{_CURRENCY}) ?\({_POWER_OF_1000}s?\)", _convert_number),
    # One amount, such as "1200 EUR/m2" or "$2 million", says nothing about the table's numbers.
    _price(rf"{_PRICE} ?{_join_patterns(vocabulary.BASES.values())}"),
    _price(rf"{_CURRENCY} ?(?!1?,?000)\d[\d.,]*(?: ?(?:{_SCALE_WORD}|[km]))?(?<!19\d\d)(?<!20\d\d)(?!\d)"),
    _price(rf"\d[\d.,]* (?:{_SCALE_WORD}|[km])(?: ?{_CURRENCY})"),
    _money_scale(rf"{_NO_NUMBER_BEFORE}{_SCALE_WORD}(?P<rest> ?(?:(?:of|de|di) )?{_CURRENCY})", _convert_scale),
    _scale(rf"(?:(?:in|en) |[(\[]){_SCALE_WORD}", _convert_scale),
    _scale(rf"(?:in|en) (?:[$€£] ?)?{_POWER_OF_1000}['’]?s?(?= ?(?:$|[).;]|of))", _convert_number),
    _money_scale(rf"(?<![\d.,]){_POWER_OF_1000}(?= ?{_CURRENCY})", _convert_number),
    _money_scale(rf"{_NO_NUMBER_BEFORE}(?P<scale>mm|[kmt千万萬億])(?P<rest> ?{_CURRENCY})", _convert_scale),
    _money_scale(rf"(?P<rest>{_CURRENCY}) ?(?P<scale>{_ANY_SCALE_WORD}|mm|[km](?![-^⁻²2]))", _convert_scale),
    Production(Field.CURRENCY, _CURRENCY, _convert_currency, cues=(_CURRENCY,)),
    *(Production(Field.BASIS, pattern, basis) for basis, pattern in vocabulary.BASES.items()),
    Production(Field.BASIS, r"(?:(?P<m2>m)|(?P<ft2>ft))(?:\^?-2|⁻²)", "per_area"),
    # An asset may be a building or a row. GEM's occupants per asset are those of a row.
    Production(Field.BASIS, r"(?<!occupants )(?:per|/) ?asset"),
]
_MULTIPLIERS = [
    Production(None, r"scale(?: factors?)?(?: of| ?[:=])? ?1(?:[.,]0+)?(?![\d.,])"),
    _scale(rf"{_SCALE_FACTOR_NAME}(?=\D{{0,12}}\d)|normali[sz]ed", subject="scaled record"),
    _scale(r"(?<!\d)(?<!\d )(?:[x×*]|times|units of) ?(?:1(?:\.0+)?e[-+]?\d|10|1,000)[-^*⁻\d]*"),
    _scale(r"(?<![\d.])10 ?(?:\^|\*\*|⁻)|in 1e-?\d|(?:multipl|divid)\w+(?: \w+)? by|per mille"),
    _scale(r"log ?10|logarithms?|(?:ln|log)(?= ?\(| (?:of )?(?:the )?(?:annual )?(?:rate|freq))"),
    _scale(r"(?:per |/ ?)(?:sq(?:uare)?\.? ?(?:km|kilomet\w*|deg\w*)|km\^?[2²]|unit mag\w*)"),
    _scale(rf"{_NO_NUMBER_BEFORE}(?<!a ){_SCALE_WORD}(?! of)"),
]
_DAMPING = [
    Production(None, r"(?<![\d.])5(?:\.0*)? ?%[ -]damp\w*|damping(?: ratio)?[ :=]+(?:5(?:\.0*)?(?![\d.]) ?%?|0?\.05)"),
    Production(Field.QUALIFIER, r"\d[\d.]* ?%[ -]damp\w*|damping(?: ratio)?[ :=]+[\d.]+ ?%?", "damping"),
]
_TOTAL = rf"^\W*(?:total|sum)(?: annual)? ?(?:rate|weight|share|contribution)?s? ?[:=] ?(?P<number>{NUMBER}) ?%?"


@cache
def list_productions(is_heading: bool) -> tuple[list[Production], list[Production]]:
    """Return the productions that precede the search for units, and those that follow it.

    A heading is too short for incidental phrases, so there a bare duration or scale word resolves.
    """
    before_units = [
        Production(Field.AMOUNT, _TOTAL, _convert_number, "total", (DIGIT, "total|sum")),
        *_TIME_STEPS,
        *_NOT_TIME_SPANS,
        *_MEASURES,
        *_TIME_SPANS,
        _duration(_DURATION) if is_heading else _UNRESOLVED_TIME_SPAN,
        *_COUNTS,
        *_DAMPING,
        *_MONEY,
        *(Production(Field.QUANTITY, pattern, name) for name, pattern in vocabulary.QUANTITIES.items()),
    ]
    return before_units, [_scale(_SCALE_WORD, _convert_scale), *_MULTIPLIERS] if is_heading else _MULTIPLIERS
