"""The population of a building, by story and through the year (FEMA P-58)."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, Literal

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.errors import InputError, located, suggest
from pbee.loss import Building
from pbee.options import option
from pbee.text import number
from pbee_plugins.consequences.outcome_tables import expand_by_story

Mix = str | dict[str, float]

SUM_TOLERANCE = 0.0011
_DAYS = ("weekday",) * 5 + ("weekend",) * 2
_FACTOR_COUNTS = {"weekday_hours": 24, "weekday_months": 12, "weekend_hours": 24, "weekend_months": 12}
_EMPTY = "empty"


@attrs.frozen
class EarthquakeTime:
    """When the earthquake strikes. An omitted key is random."""

    hour: int | None = option("The hour that starts at this time.", default=None, at_least=0, at_most=23)
    day: Literal["weekday", "weekend"] | None = option("The kind of day.", default=None)
    month: int | None = option("The month, from 1 for January.", default=None, at_least=1, at_most=12)

    def select(self, year: Floats) -> Floats:
        """Return [story, matching time] from `year[story, day of the week, month, hour]`."""
        days = [i for i, day in enumerate(_DAYS) if self.day in (None, day)]
        months = slice(None) if self.month is None else self.month - 1
        return year[:, days][:, :, months, slice(None) if self.hour is None else self.hour].reshape(len(year), -1)

    def describe(self) -> str:
        parts = {"at {}:00": self.hour, "on a {}": self.day, "in month {}": self.month}
        return " ".join(template.format(value) for template, value in parts.items() if value is not None)


@attrs.frozen(eq=False)
class Population:
    """People as `year[story, day of the week, month, hour]`, and as `present[story, time]` in the earthquake.

    Its times are equally likely. `time_label` is empty if they are the whole year. `caveats` are the source tables'.
    """

    peaks: Floats
    year: Floats
    present: Floats
    time_label: str
    source: str
    caveats: Sequence[str]

    @property
    def means(self) -> Floats:
        """The annual mean on each story."""
        return np.asarray(self.year.mean(axis=(1, 2, 3)))

    def describe(self) -> str:
        peak, mean = number(self.peaks.sum()), number(self.means.sum())
        return f"The building holds {peak} people at the peak and {mean} on average"


@attrs.frozen
class PopulationOptions:
    """People present = a story's peak × the hour's factor × the month's factor."""

    occupancy: Mix | tuple[Mix, ...] | None = option(
        "One of FEMA P-58's: office, elementary-school, middle-school, high-school, healthcare, hospitality, "
        "residential, laboratory, retail or warehouse; or empty. Or area fractions, { office = 0.8, retail = 0.2 }."
        " Or a list of either, from story 1.",
        default=None,
    )
    peak: float | tuple[float, ...] | None = option(
        "The peak population of one story, or a list from story 1; by default its area times the occupancy's density.",
        default=None,
        at_least=0,
        below=1e9,
    )
    weekday_hours: tuple[float, ...] | None = option(
        "24 fractions of the peak, from 0:00; by default the occupancy's.", default=None, at_least=0, at_most=1
    )
    weekday_months: tuple[float, ...] | None = option(
        "12 factors on those, from January; by default the occupancy's, or 1.", default=None, at_least=0, at_most=1
    )
    weekend_hours: tuple[float, ...] | None = option("As weekday_hours.", default=None, at_least=0, at_most=1)
    weekend_months: tuple[float, ...] | None = option("As weekday_months.", default=None, at_least=0, at_most=1)
    time: Literal["random", "peak", "mean"] | EarthquakeTime = option(
        "When the earthquake strikes: at any time, with everyone there, with the year's mean, or { hour = 14, day = "
        '"weekday", month = 3 }.',
        default="random",
    )
    population_beta: float = option(
        "The dispersion of a lognormal factor on the population.", default=0.0, at_least=0, at_most=1
    )

    def __attrs_post_init__(self) -> None:
        for key, values in self._get_factor_options().items():
            if values is not None and len(values) != _FACTOR_COUNTS[key]:
                raise InputError(f"{key} = {len(values)} values: expected {_FACTOR_COUNTS[key]}")
        if self.occupancy is None and (self.weekday_hours is None) != (self.weekend_hours is None):
            raise InputError("with no occupancy, expected both weekday_hours and weekend_hours, or neither")

    def build_population(self, building: Building) -> Population:
        """Return the population. With only `building.occupants`, that is the annual mean, divided by floor area."""
        stories, areas = building.stories, building.floor_areas
        if self.occupancy is None:
            mixes: list[dict[str, float]] = []
            densities, factors = np.ones(stories), np.stack([self._compute_factors({})] * stories)
        else:
            by_story = expand_by_story("occupancy", self.occupancy, stories)
            with located("occupancy"):
                mixes = [_parse_mix(mix) for mix in by_story]
            densities, factors = map(np.array, zip(*map(self._blend_occupancies, mixes), strict=True))
        if self.peak is not None:
            peaks, source = np.array(expand_by_story("peak", self.peak, stories), dtype=float), "the study's peaks"
            if (empty_stories := np.flatnonzero((peaks > 0) & (densities == 0))).size:
                raise InputError(f"story {empty_stories[0] + 1} is empty by its occupancy: expected a peak of 0 there")
        elif mixes:
            if areas is None:
                raise InputError("building.floor_area is missing: expected it with an occupancy, or else peak")
            peaks, source = np.array(areas) * densities, "the floor area"
        elif building.occupants is not None:
            if not factors.any():
                raise InputError("the hours and months hold nobody, but building.occupants is their mean")
            fractions = np.array(areas or [1.0] * stories)
            peaks, source = building.occupants / factors.mean() * fractions / fractions.sum(), "building.occupants"
        else:
            raise InputError("nobody is in the building: expected occupancy or peak, or else building.occupants")
        year = peaks[:, None, None, None] * factors
        models = {name: _load_occupancies()[name] for mix in mixes for name in mix}
        if models:
            source += f" and FEMA P-58's {', '.join(model['name'] for model in models.values())}"
        caveats = [f"for {name}, {model['doubt']}" for name, model in models.items() if "doubt" in model]
        has_custom_hours = self.weekday_hours and self.weekend_hours
        return Population(peaks, year, *self._select_times(peaks, year), source, [] if has_custom_hours else caveats)

    def _get_factor_options(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False, filter=lambda field, _: field.name in _FACTOR_COUNTS)

    def _compute_factors(self, model: Mapping[str, Any]) -> Floats:
        """Return [day of the week, month, hour], from the options or else the occupancy's `model`."""
        options = self._get_factor_options()
        values = {key: options[key] or model.get(key, [1.0] * count) for key, count in _FACTOR_COUNTS.items()}
        return np.array([np.outer(values[f"{day}_months"], values[f"{day}_hours"]) for day in _DAYS], dtype=float)

    def _blend_occupancies(self, mix: Mapping[str, float]) -> tuple[float, Floats]:
        """Return a story's peak population per m², and its factors."""
        models, area = _load_occupancies(), units.amount("1000 ft2", "m2")
        parts = {name: fraction * models[name]["peak_per_1000_ft2"] / area for name, fraction in mix.items()}
        density, factors = sum(parts.values()), np.zeros((len(_DAYS), 12, 24))
        for name, part in parts.items():
            factors += part / density * self._compute_factors(models[name])
        return density, factors

    def _select_times(self, peaks: Floats, year: Floats) -> tuple[Floats, str]:
        if self.time == "peak":
            return peaks[:, None], "at the peak"
        if self.time == "mean":
            return year.mean(axis=(1, 2, 3))[:, None], "with the mean population"
        time = self.time if isinstance(self.time, EarthquakeTime) else EarthquakeTime()
        return time.select(year), time.describe()


def _parse_mix(value: Mix) -> dict[str, float]:
    """Return the fraction of the area of each occupancy that is not empty."""
    fractions, mix = {value: 1.0} if isinstance(value, str) else value, dict[str, float]()
    if not all(fraction >= 0 for fraction in fractions.values()) or abs(sum(fractions.values()) - 1) > SUM_TOLERANCE:
        raise InputError(
            f"the fractions are {', '.join(map(number, fractions.values())) or 'absent'}: expected area fractions that "
            f"sum to 1; call the rest {_EMPTY}"
        )
    models = _load_occupancies()
    names = {_normalize_name(text): name for name, model in models.items() for text in (name, model["name"])}
    for text, fraction in fractions.items():
        if _normalize_name(text) not in {*names, _EMPTY}:
            raise InputError(f"{text!r} is unknown; {suggest(text, [*models, _EMPTY])}")
        if fraction and (name := names.get(_normalize_name(text))):
            mix[name] = mix.get(name, 0) + fraction
    return mix


def _normalize_name(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


@cache
def _load_occupancies() -> dict[str, dict[str, Any]]:
    return tomllib.loads((files("pbee_library") / "figures" / "p58-populations.toml").read_text("utf-8"))
