"""REDi's parameters, as options. The defaults are those of pyREDi's example (Arup), but for its financing."""

from bisect import bisect_left
from functools import partial
from typing import Literal, NamedTuple

import attrs

from pbee.errors import InputError, Problems, format_value, located, suggest
from pbee.options import option
from pbee.units import amount

GOALS = {"redi_reoccupancy": "Reoccupancy", "redi_functional": "Functional recovery", "redi_full": "Full recovery"}
"""In the order of their work: class 3, classes 2 and 3, and all."""

FT2 = amount("1 ft2", "m2")
# Above each of these numbers of levels, the default limits on workers grow by their base value.
_LEVEL_STEPS = (5, 20)

_days_option = partial(option, at_least=0, below=100_000)
_beta_option = partial(option, at_least=0, at_most=3)
_positive_option = partial(option, default=None, at_least=0.01, below=1e6)


@attrs.frozen
class Trade:
    """The contractor and the crews of one repair sequence. An omitted key keeps its default."""

    contractor_days: tuple[float, float] | None = _days_option(
        "The contractor's mean delay, for class 1 and for classes 2 and 3.", default=None
    )
    contractor_sd: tuple[float, float] | None = _days_option(
        "Its standard deviations; by default scaled with the means.", default=None
    )
    workers_per_unit: float | None = option(
        "Workers for each damaged unit on a level; not for the interior.", default=None, at_least=1e-6, below=1e6
    )
    area_per_worker: float | str | None = _positive_option(
        'The floor area that one worker needs, for the structure and the interior: m², or text such as "500 ft2".'
    )
    most_workers: float | None = _positive_option(
        "The limit on the workers on all levels together; not for the structure. The default doubles from 6 levels "
        "and triples from 21, the roof included."
    )


class TradeParameters(NamedTuple):
    """A `Trade` with its defaults resolved, and its area in m². An unused parameter is 0."""

    contractor_days: tuple[float, float]
    contractor_sd: tuple[float, float]
    workers_per_unit: float
    area_per_worker: float
    most_workers: float


_DEFAULT_TRADES = {
    "structure": TradeParameters((100.8, 150.5), (38.5, 50.4), 2, 500 * FT2, 0),
    "interior": TradeParameters((50.4, 122.5), (17.5, 52.5), 0, 1000 * FT2, 15),
    "exterior": TradeParameters((91.7, 145.6), (48.3, 118.3), 2, 0, 15),
    "mechanical": TradeParameters((85.4, 135.1), (39.9, 115.5), 2, 0, 9),
    "electrical": TradeParameters((60.2, 79.1), (25.9, 23.8), 3, 0, 9),
    "elevators": TradeParameters((130.9, 192.5), (72.8, 93.1), 3, 0, 6),
    "stairs": TradeParameters((57.4, 121.1), (22.4, 113.4), 2, 0, 6),
}
SEQUENCES = tuple(_DEFAULT_TRADES)


def parse_sequence(declared: object) -> int:
    if type(declared) is int and 0 <= declared < len(SEQUENCES):
        return declared
    if isinstance(declared, str) and declared.strip().lower() in SEQUENCES:
        return SEQUENCES.index(declared.strip().lower())
    raise InputError(
        f"sequence = {format_value(declared)}: expected 0 to 6, or its name; {suggest(str(declared), SEQUENCES)}"
    )


@attrs.frozen
class ComponentOptions:
    """Parameters of one component, which override its library's."""

    sequence: int | str | None = option(f"Its repair sequence: {', '.join(SEQUENCES)}, or 0 to 6.", default=None)
    classes: tuple[int, ...] | None = option(
        "The repair class of each damage state: 3 bars reoccupancy, 2 function, and 1 only full recovery.",
        default=None,
        at_least=1,
        at_most=3,
    )
    long_lead_days: float | tuple[float, ...] | None = _days_option(
        "The median wait for its parts: one for the outcomes that its library flags, or one for each damage state.",
        default=None,
    )

    def __attrs_post_init__(self) -> None:
        if self.sequence is not None:
            parse_sequence(self.sequence)


@attrs.frozen
class RediOptions:
    inspection_days: float = _days_option(
        "The wait for an inspector. 1 is for one arranged beforehand; 5 is recalled as usual otherwise (unconfirmed).",
        default=1.0,
    )
    inspection_beta: float = _beta_option("Its dispersion.", default=0.54)
    engineering_days: tuple[float, float] = _days_option(
        "Engineering, for structural damage of class 1 and of a higher one.", default=(42.0, 84.0)
    )
    engineering_beta: tuple[float, float] = _beta_option("Their dispersions.", default=(0.4, 0.4))
    redesign_ratio: float = option(
        "The building is redesigned when repair costs more than this fraction of replacement.",
        default=1.0,
        above=0,
        at_most=10,
    )
    redesign_days: float = _days_option("Engineering, with a redesign.", default=350.0)
    redesign_beta: float = _beta_option("Its dispersion.", default=0.32)
    permit_days: tuple[float, float] = _days_option(
        "The permit, for structural damage of class 1 and of a higher one.", default=(7.0, 56.0)
    )
    permit_beta: tuple[float, float] = _beta_option("Their dispersions.", default=(0.86, 0.32))
    funds_ratio: float = option(
        "The owner's own funds, as a fraction of the replacement cost. A repair within them waits for no financing.",
        default=0.0,
        at_least=0,
        at_most=10,
    )
    financing: Literal["loan", "insurance"] = option("What pays for a costlier repair.", default="loan")
    loan_days: float = _days_option("The wait for a private loan.", default=105.0)
    loan_beta: float = _beta_option("Its dispersion.", default=0.68)
    insurance_days: float = _days_option("The wait for the insurer.", default=42.0)
    insurance_beta: float = _beta_option("Its dispersion.", default=1.11)
    insurance_limit_ratio: float | None = option(
        "The insurance limit, as a fraction of the replacement cost. A costlier repair needs the loan.",
        default=None,
        above=0,
        at_most=10,
    )
    deductible_ratio: float | None = option(
        "The deductible, as a fraction of the replacement cost. If the funds cover it, a repair between it and the "
        "limit waits for no financing.",
        default=None,
        at_least=0,
        at_most=1,
    )
    long_lead_days: float = _days_option("The wait for the parts of outcomes that are flagged long_lead.", default=0.0)
    long_lead_beta: float = _beta_option("Its dispersion.", default=0.18)
    long_lead_share: float = option(
        "Parts are waited for when an outcome holds more than this fraction of its component.",
        default=0.01,
        at_least=0,
        below=1,
    )
    class_share: float = option(
        "A component takes a class when more than this fraction of it is in that class or a higher one.",
        default=0.05,
        at_least=0,
        below=1,
    )
    class_beta: float = _beta_option("Its dispersion.", default=0.4)
    site_workers: float | None = _positive_option(
        "The workers that the site holds, on average; by default 20 + 0.00028 × (the ft² of all levels − 80)."
    )
    site_workers_sd: float | None = option(
        "Their standard deviation: by default 9.083, or in the same ratio to a given site_workers.",
        default=None,
        at_least=0,
        below=1e6,
    )
    crew_beta: float = _beta_option("The dispersion of every crew and of its limit.", default=0.2)
    roof_area: float | str | None = option(
        'm², or text such as "10000 ft2"; by default the top story\'s area.', default=None, at_least=0.01, below=1e9
    )
    sequences: dict[str, Trade] | None = option(
        f"Changes to the repair sequences, by name: {', '.join(SEQUENCES)}.", default=None
    )
    components: dict[str, ComponentOptions] | None = option(
        "Parameters of components, by id, which override their libraries'.", default=None
    )
    harmless: tuple[str, ...] = option(
        'Components whose repair delays no recovery, by id or as "building-contents:*".', default=()
    )
    scatter: bool = option("With false, every parameter takes its median or mean, for a manual check.", default=True)

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        ratios = {"insurance_limit_ratio": self.insurance_limit_ratio, "deductible_ratio": self.deductible_ratio}
        for key, ratio in ratios.items():
            if ratio is not None and self.financing != "insurance":
                problems.add(f'{key} = {ratio}: expected only with financing = "insurance"')
        if self.insurance_limit_ratio and (self.deductible_ratio or 0) >= self.insurance_limit_ratio:
            problems.add(f"deductible_ratio = {self.deductible_ratio}: expected less than insurance_limit_ratio")
        with problems.gather(f"roof_area = {self.roof_area!r}"):
            amount(1 if self.roof_area is None else self.roof_area, "m2")
        for name, trade in (self.sequences or {}).items():
            with problems.gather(f"sequences.{name}"):
                _validate_trade(name, trade)
        problems.raise_any()

    def resolve_trades(self, levels: int) -> list[TradeParameters]:
        """Return each sequence's parameters for a building with `levels`, the roof included."""
        multiplier = 1 + bisect_left(_LEVEL_STEPS, levels)
        return [
            _resolve_trade((self.sequences or {}).get(name, Trade()), default, multiplier)
            for name, default in _DEFAULT_TRADES.items()
        ]


def _validate_trade(name: str, trade: Trade) -> None:
    if name not in _DEFAULT_TRADES:
        raise InputError(f"unknown sequence; {suggest(name, SEQUENCES)}")
    used = [key for key, value in _DEFAULT_TRADES[name]._asdict().items() if value]
    for key, value in attrs.asdict(trade).items():
        if value is not None and key not in used:
            raise InputError(f"this sequence has no {key}: expected {', '.join(used)}")
    with located(f"area_per_worker = {trade.area_per_worker!r}"):
        if trade.area_per_worker is not None:
            amount(trade.area_per_worker, "m2")


def _resolve_trade(declared: Trade, default: TradeParameters, multiplier: int) -> TradeParameters:
    days = declared.contractor_days or default.contractor_days
    # A week's delay with the default standard deviation of months would average months, once truncated at 0.
    minor, major = (sd * (a / b) for sd, a, b in zip(default.contractor_sd, days, default.contractor_days, strict=True))
    return TradeParameters(
        days,
        declared.contractor_sd or (minor, major),
        declared.workers_per_unit or default.workers_per_unit,
        amount(declared.area_per_worker or default.area_per_worker, "m2"),
        declared.most_workers or multiplier * default.most_workers,
    )
