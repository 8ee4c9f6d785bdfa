"""Demands with no response history: FEMA P-58's simplified analysis (P-58-1, section 5.3)."""

import math
import tomllib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from importlib.resources import files
from typing import Literal, NamedTuple

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution
from pbee.demand import DemandContext, DemandDistribution, Demands, Limit
from pbee.errors import InputError, located
from pbee.hazard import hazard_curve, scenario_shaking
from pbee.io import TableSource
from pbee.names import Edp, same_im
from pbee.options import option
from pbee.text import percent
from pbee.units import GRAVITY
from pbee_plugins.demands.first_mode import resolve_sa_ratio

MAX_STORIES = 15
_MAX_DRIFT, _MAX_DUCTILITY = 0.04, 4
_MIN_MODAL_WEIGHT = 0.8
_MAX_STRENGTH_RATIO = 8.0
_PERIOD_TOLERANCE, _MAX_PERIOD_RATIO = 0.2, 5.0
_MIN_HEIGHT, _MAX_HEIGHT, _MAX_UNLABELLED_HEIGHT = 1.5, 20, 9
_SITE_FACTORS = {"A": 130, "B": 130, "C": 90, "D": 60, "E": 60, "F": 60}
_SA_LEVELS = np.geomspace(1e-3, 30, 400)
_TABLES = tomllib.loads(files(__package__).joinpath("simplified_tables.toml").read_text("utf-8"))
_VELOCITY_WARNING = caution(
    "the simplified analysis's floor velocities rest on one source, and do not vanish in weak shaking: components "
    "that are sensitive to velocity may cost too much in frequent earthquakes",
    "if their fraction of the loss is large, take the demands from response histories",
    SMALL,
    "simplified-velocity",
)


@attrs.frozen
class LateralSystem:
    """The lateral system in one direction."""

    frame: Literal["moment", "braced", "wall"] = option("The lateral system; all braces are `braced`.")
    period: float = option("The first period in s.", at_least=0.02, at_most=6)
    strength: float = option("The yield base shear over the weight, Vy/W.", at_least=0.005, at_most=3)
    elastic_drifts: tuple[float, ...] | None = option(
        "Your own elastic drift ratio of each story, under P-58's forces with the base shear Vy. By default they come "
        "from a stick with equal masses and this period.",
        default=None,
        above=0,
        below=0.05,
    )
    sa_ratio: float | None = option(
        "SA at this period, in g, over the study's intensity measure, if that is another.", default=None, above=0
    )


@attrs.frozen
class Simplified(LateralSystem):
    """Median drifts, floor accelerations and floor velocities from an elastic analysis and P-58's corrections.

    The two directions are alike unless `direction_2` is given.
    """

    direction_2: LateralSystem | None = option("The other direction, if it differs.", default=None)
    height: float | str | tuple[float | str, ...] | None = option(
        'Each story\'s height, in m or as "13 ft"; by default building.story_height.', default=None, above=0
    )
    site_class: Literal["A", "B", "C", "D", "E", "F"] = option("The site class of ASCE 7.", default="D")
    pga_ratio: float | None = option("PGA over the study's intensity measure.", default=None, above=0, below=100)
    sa1_ratio: float | None = option("SA at 1 s over the study's intensity measure.", default=None, above=0, below=100)
    pga_hazard: TableSource | None = option("In place of pga_ratio: the site's hazard curve of PGA.", default=None)
    sa1_hazard: TableSource | None = option("In place of sa1_ratio: its curve of SA(1.0).", default=None)
    least_yield_drift: float = option(
        "A lower bound on the yield drift ratio, for demolition and the method's limit.",
        default=0.0,
        at_least=0,
        below=0.05,
    )
    soft_story_fraction: float | None = option(
        "For a soft or weak first story: its fraction of the roof's displacement beyond yield. The other stories "
        "share the rest.",
        default=None,
        above=0,
        at_most=1,
    )
    correlation: float = option("The correlation of any two demands' logarithms.", default=1.0, at_least=0, at_most=1)

    def build(self, context: DemandContext) -> Demands:
        stories = context.stories
        if stories > MAX_STORIES:
            raise InputError(
                f"the simplified analysis holds up to {MAX_STORIES} stories, and the building has {stories}: "
                'use demands.type = "analysis", or a table of your own'
            )
        heights = self._parse_heights(context)
        systems = {"demands": self, "demands.direction_2": self.direction_2 or self}
        if self.soft_story_fraction and stories == 1:
            raise InputError("demands.soft_story_fraction is given for one story: expected at least two stories")
        directions = [
            _Direction(system, key, heights, self.site_class, self.soft_story_fraction)
            for key, system in systems.items()
        ]
        ratios = [resolve_sa_ratio(system.sa_ratio, system.period, context.im, key) for key, system in systems.items()]
        pga = _resolve_measure_ratio("PGA", "pga", self.pga_ratio, self.pga_hazard, context)
        sa1 = _resolve_measure_ratio("SA(1.0)", "sa1", self.sa1_ratio, self.sa1_hazard, context)
        locations = {"PID": range(1, stories + 1), "PFA": range(stories + 1), "PFV": range(stories + 1)}
        edps = tuple(Edp(kind, location, d) for d in (1, 2) for kind in locations for location in locations[kind])
        correlation = np.where(np.eye(len(edps)), 1, self.correlation)

        def compute_distribution(im: float) -> DemandDistribution:
            medians, betas = list[Floats](), list[Floats]()
            for direction, ratio in zip(directions, ratios, strict=True):
                medians += direction.compute_medians(ratio * im, pga.at(im) * im, sa1.at(im) * im)
                betas.append(np.repeat(direction.compute_betas(ratio * im), [*map(len, locations.values())]))
            return DemandDistribution(edps, np.log(np.concatenate(medians)), np.concatenate(betas), correlation)

        warnings = [warning for direction in directions for warning in direction.check()]
        yield_drifts = [max(direction.yield_drift, self.least_yield_drift) for direction in directions]
        limits = filter(None, map(_find_limit, directions, ratios, yield_drifts, strict=True))
        return Demands(
            im=context.im,
            edps=edps,
            at=compute_distribution,
            description=f"Demands come from FEMA P-58's simplified analysis, on site class {self.site_class}. "
            f"{pga.origin}, and {sa1.origin}. The method is confirmed by three programs, but its floor velocities by "
            f"one alone. pbee's own choices are: {', '.join(self._list_assumptions(yield_drifts))}.",
            warnings=tuple(dict.fromkeys((*warnings, *pga.warnings, *sa1.warnings))),
            doubts=lambda used: [_VELOCITY_WARNING] if any(edp.type == "PFV" for edp in used) else [],
            yield_drift=min(yield_drifts),
            limit=min(limits, key=lambda limit: limit.im, default=None),
            details={
                "periods": [direction.system.period for direction in directions],
                "yield_drifts": yield_drifts,
                "participation": [direction.participation for direction in directions],
                "modal_weights": [direction.modal_weight for direction in directions],
            },
        )

    def _list_assumptions(self, yield_drifts: Sequence[float]) -> Iterator[str]:
        if self.elastic_drifts is None or (self.direction_2 or self).elastic_drifts is None:
            yield "an elastic stick with equal masses"
        if self.soft_story_fraction:
            yield f"a soft first story that takes {percent(self.soft_story_fraction)} of the displacement beyond yield"
        yield "corrections that hold a strength ratio above 8 at 8"
        yield f"a correlation of {self.correlation:g} between demands"
        qualifier = "" if yield_drifts[0] == yield_drifts[1] else ", the smaller direction's"
        yield f"a yield drift of {percent(min(yield_drifts))}{qualifier}"

    def _parse_heights(self, context: DemandContext) -> Floats:
        declared = self.height or context.study.get("building", {}).get("story_height")
        if declared is None:
            raise InputError("demands.height is missing: expected the story height, or building.story_height")
        entries = declared if isinstance(declared, tuple | list) else [declared] * context.stories
        with located("demands.height"):
            heights = np.array([units.amount(entry, "m") for entry in entries])
            if len(heights) != context.stories:
                raise InputError(f"{len(heights)} values; expected one, or {context.stories}, one for each story")
            max_height = _MAX_HEIGHT if isinstance(entries[0], str) else _MAX_UNLABELLED_HEIGHT
            if heights.min() < _MIN_HEIGHT or np.median(heights) > max_height:
                raise InputError(f'{np.median(heights):g} m is implausible; give its unit, as in "13 ft" or "9.5 m"')
        return heights


@attrs.frozen(eq=False, slots=False)
class _Direction:
    """The analysis of one `system`, from the study's `section`, with equal floor masses. Arrays start at story 1."""

    system: LateralSystem
    section: str
    heights: Floats
    site_class: str
    soft_story_fraction: float | None = None

    def check(self) -> Iterator[Diagnostic]:
        """Warn of a single story, and compare any declared elastic drifts with the declared period."""
        if len(self.heights) == 1:
            message = "the simplified analysis has no corrections for one story; those for 2 to 9 are used"
            advice = 'check the demands against response histories, with demands.type = "analysis"'
            yield caution(message, advice, MODERATE, "simplified-one-story")
        if (drifts := self.system.elastic_drifts) is None:
            return
        if len(drifts) != len(self.heights):
            raise InputError(
                f"{self.section}.elastic_drifts = {len(drifts)} values: expected {len(self.heights)}, one per story"
            )
        displacements = self._elastic_response[1]
        rayleigh_quotient = displacements @ displacements / (GRAVITY * len(drifts) * (self._forces @ displacements))
        implied_period = 2 * math.pi * math.sqrt(rayleigh_quotient)
        ratio = implied_period / self.system.period
        base_shear = f"a base shear of {self.system.strength:g} times the weight"
        message = f"elastic_drifts imply a period of {implied_period:.2g} s, not {self.system.period:g}"
        if ratio > _MAX_PERIOD_RATIO:
            raise InputError(f"{message}: expected ratios, not percentages, at {base_shear}")
        if abs(ratio - 1) > _PERIOD_TOLERANCE:
            weight = min(LARGE, abs(ratio**2 - 1))  # Drifts are proportional to the period squared.
            yield caution(message, f"check that they are ratios, at {base_shear}", weight, "simplified-period-mismatch")

    @cached_property
    def _relative_heights(self) -> Floats:
        return self.heights.cumsum() / self.heights.sum()

    @cached_property
    def _forces(self) -> Floats:
        """The floor forces as fractions of the base shear."""
        pattern = self._relative_heights ** min(max(0.75 + self.system.period / 2, 1), 2)
        return np.asarray(pattern / pattern.sum())

    @cached_property
    def _elastic_response(self) -> tuple[Floats, Floats]:
        """The first mode, 1 at the roof, and the floor displacements in m under a base shear equal to the weight."""
        system, floors, levels = self.system, np.arange(len(self.heights)), self._relative_heights
        if system.elastic_drifts is not None:
            displacements = (np.array(system.elastic_drifts) * self.heights).cumsum() / system.strength
            return displacements / displacements[-1], displacements
        if system.frame == "wall":
            low, high = np.minimum.outer(levels, levels), np.maximum.outer(levels, levels)
            flexibility = low**2 * (3 * high - low)
        else:
            flexibility = (1 / np.maximum(0.3, 1 - 0.05 * floors)).cumsum()[np.minimum.outer(floors, floors)]
        eigenvalues, modes = np.linalg.eigh(flexibility)
        scaled = flexibility / eigenvalues[-1] * (system.period / (2 * math.pi)) ** 2
        return modes[:, -1] / modes[-1, -1], scaled @ self._forces * GRAVITY * len(floors)

    @cached_property
    def participation(self) -> float:
        mode = self._elastic_response[0]
        return float(mode.sum() / (mode @ mode))

    @cached_property
    def modal_weight(self) -> float:
        """W1/W."""
        return max(self.participation * float(self._elastic_response[0].mean()), _MIN_MODAL_WEIGHT)

    @cached_property
    def _unit_drifts(self) -> Floats:
        return np.diff(self._elastic_response[1], prepend=0) / self.heights

    @property
    def yield_drift(self) -> float:
        return float(self._unit_drifts.max() * self.system.strength)

    def _compute_correction(self, demand: str, sa: float | Floats) -> Floats:
        a = _TABLES["coefficients"]["9" if len(self.heights) <= 9 else "15"][demand][self.system.frame]
        ratio, x = np.clip(sa / self.system.strength, 1.0, _MAX_STRENGTH_RATIO), self._relative_heights
        return np.asarray(np.exp(a[0] + a[1] * self.system.period + a[2] * ratio + x * (a[3] + x * (a[4] + x * a[5]))))

    def compute_drifts(self, sa: float | Floats) -> Floats:
        """Return the median drift ratios [..., story] at `sa`, the SA in g at the period: a number or a column."""
        period, excess = self.system.period, np.maximum(1.0, sa / self.system.strength) - 1
        c1 = 1 + excess / (_SITE_FACTORS[self.site_class] * max(period, 0.2) ** 2) if period <= 1 else 1
        c2 = 1 + excess**2 / (800 * max(period, 0.2) ** 2) if period <= 0.7 else 1
        drifts = self._compute_correction("drift", sa) * self._unit_drifts * (c1 * c2 * sa * self.modal_weight)
        if not self.soft_story_fraction:
            return np.asarray(drifts)
        inelastic_fraction = 1 - 1 / ((1 + excess) * c1 * c2)
        return np.asarray(drifts + inelastic_fraction * (self._concentrate_drifts(drifts) - drifts))

    def _concentrate_drifts(self, drifts: Floats) -> Floats:
        """Return drift ratios with the same roof displacement, of which story 1 has at least its fraction."""
        displacements = drifts * self.heights
        roof, first = displacements.sum(axis=-1, keepdims=True), displacements[..., :1]
        soft = np.maximum(first, (self.soft_story_fraction or 0) * roof)
        return np.concatenate([soft, displacements[..., 1:] * (roof - soft) / (roof - first)], axis=-1) / self.heights

    def compute_medians(self, sa: float, pga: float, sa1: float) -> tuple[Floats, Floats, Floats]:
        """Return the drift ratios, and from the ground up the accelerations in g and the velocities in m/s."""
        system, pgv, displacements = self.system, sa1 * GRAVITY / (2 * math.pi * 1.65), self._elastic_response[1]
        at_yield = system.period / (2 * math.pi) * GRAVITY * system.strength / self.modal_weight * self.participation
        floor_pgv = pgv + 0.3 * at_yield * displacements / displacements[-1]
        velocities = self._compute_correction("velocity", sa) * floor_pgv
        accelerations = np.append(1, self._compute_correction("acceleration", sa)) * pga
        return self.compute_drifts(sa), accelerations, np.append(pgv, velocities)

    def compute_betas(self, sa: float) -> list[float]:
        """Return the dispersions of drift, acceleration and velocity, including the modelling dispersion."""
        table = _TABLES["dispersions"]

        def interpolate(name: str) -> float:
            by_period = [np.interp(sa / self.system.strength, table["strength_ratios"], row) for row in table[name]]
            return float(np.interp(self.system.period, table["periods"], by_period))

        return [math.hypot(interpolate(name), interpolate("model")) for name in ("drift", "acceleration", "velocity")]


def _find_limit(direction: _Direction, sa_ratio: float, yield_drift: float) -> Limit | None:
    """Return the lowest intensity at which a median drift exceeds the method's limits."""
    max_drift = min(_MAX_DRIFT, _MAX_DUCTILITY * yield_drift)
    drifts = np.maximum.accumulate(direction.compute_drifts(_SA_LEVELS[:, None]).max(axis=1))
    if drifts[-1] <= max_drift:
        return None
    return Limit(
        float(np.interp(max_drift, drifts, _SA_LEVELS)) / sa_ratio,
        f"the simplified analysis's median drift passes {percent(max_drift)}, the lesser of 4% and four times the "
        "yield drift (recalled as its limits, and unconfirmed)",
    )


class _MeasureRatio(NamedTuple):
    """The ratio of another measure to the study's, as a function of the latter, and its origin for the report."""

    at: Callable[[float], float]
    origin: str
    warnings: tuple[str, ...] = ()


def _resolve_measure_ratio(
    im: str, key: str, ratio: float | None, file: TableSource | None, context: DemandContext
) -> _MeasureRatio:
    """Use the declared `ratio`, the hazard curve in `file` at equal annual rates, or else the scenario's medians."""
    if ratio and file is not None:
        raise InputError(f"demands.{key}_ratio and demands.{key}_hazard are both given: expected one")
    if file is not None:
        with located(f"demands.{key}_hazard"):
            return _match_hazard_curves(im, file, context)
    if ratio or same_im(im, context.im):
        return _MeasureRatio(lambda _: ratio or 1.0, f"{im} is {ratio or 1:g} times {context.im}")
    if "magnitude" in (section := context.study.get("scenario", {})):
        shaking = scenario_shaking(section, im, context.registry, context.base)
        median_ratio = shaking.median / scenario_shaking(section, context.im, context.registry, context.base).median
        origin = f"{im} is {median_ratio:.3g} times {context.im}, as the scenario's medians are"
        return _MeasureRatio(lambda _: median_ratio, origin, shaking.warnings)
    raise InputError(f"demands.{key}_ratio is missing: expected {im} over {context.im}, or its curve in {key}_hazard")


def _match_hazard_curves(im: str, file: TableSource, context: DemandContext) -> _MeasureRatio:
    if not (section := context.study.get("hazard")):
        raise InputError("the study has no [hazard] whose rates it could be read at")
    reference = hazard_curve(section, context.im, context.registry, context.base)
    site_keys = {key: section[key] for key in ("site", "years", "quantity", "extend") if key in section}
    curve = hazard_curve({"file": file, **site_keys}, im, context.registry)
    pairs = [(reference.intensity(rate), curve.intensity(rate)) for rate in np.unique([*reference.rates, *curve.rates])]
    pairs = [pair for pair in reversed(pairs) if all(pair)]
    if len(pairs) < 2:
        raise InputError("its annual rates do not overlap those of [hazard]")
    logs = np.log(np.array(pairs, dtype=float)).T
    return _MeasureRatio(
        lambda level: float(np.exp(np.interp(np.log(level), logs[0], logs[1] - logs[0]))),
        f"{im} has the same annual rate on its own curve",
        curve.warnings,
    )
