"""pygmm's models, with the rupture geometry and the checks of input that it leaves to its caller.

Its Atkinson and Boore (2006) is left out, as its medians disagree with OpenQuake's by half.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, caution
from pbee.errors import InputError, Problems
from pbee.hazard import Shaking
from pbee.names import im_unit, split_im
from pbee.options import option
from pbee.text import percent
from pbee_plugins.hazard.pygmm_spectra import correlate_periods

_MECHANISMS = {"strike-slip": "SS", "normal": "NS", "reverse": "RS", "unspecified": "U"}
# pbee's name for each input of pygmm that a result reports.
_KEYS = {
    "mag": "magnitude",
    "v_s30": "vs30",
    "dist_jb": "distance",
    "dist_rup": "rupture_distance",
    "dist_hyp": "hypocentral distance",
    "dip": "dip",
    "depth_tor": "top_depth",
    "width": "width",
    "depth_hyp": "depth",
    "mechanism": "mechanism",
    "event_type": "mechanism",
    "region": "region",
    "tectonic_region": "region",
}
_REGION_INPUTS = ("region", "tectonic_region")
_HARD_ROCK_VS30 = 2000
_DEFAULT_DEPTH = 10.0
_MAX_INFERRED_TOP_DEPTH = 20.0
_TYPICAL_DIP_SLIP_DIP = 45.0
# Ratios of the medians at site locations that the keys leave open.
_NEGLIGIBLE_RATIO = 1.05
_MAX_RATIO_WITHOUT_DIP = 1.1
_VERTICAL_DIP = 90.0
# A declared rupture distance is rounded, so a geometry within the larger of these tolerances agrees with it.
_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE = 0.25, 0.02
# Fractions of the rupture's surface projection at which a site above it is tried, the central one first.
_PROJECTION_FRACTIONS = (0.5, 0.0, 0.25, 0.75, 1.0)


@attrs.frozen
class RuptureGeometry:
    """A planar rupture and a site, in the vertical section normal to the strike (Ry0 = 0). Lengths are in km.

    `dip` is in degrees, and `width` is down-dip. `rx` is horizontal from the top edge, positive on the hanging wall.
    """

    dip: float
    width: float
    top_depth: float
    rx: float = 0.0

    @property
    def projected_width(self) -> float:
        return self.width * math.cos(math.radians(self.dip))

    @property
    def on_hanging_wall(self) -> bool:
        return self.dip < _VERTICAL_DIP and self.rx >= 0

    @property
    def rupture_distance(self) -> float:
        """The shortest distance from the site to the rupture, Rrup."""
        cos, sin = math.cos(math.radians(self.dip)), math.sin(math.radians(self.dip))
        down_dip = min(max(self.rx * cos - self.top_depth * sin, 0), self.width)
        return math.hypot(self.rx - down_dip * cos, self.top_depth + down_dip * sin)


def _locate_site(
    rupture: RuptureGeometry, distance: float, side: str | None, rupture_distance: float | None
) -> list[RuptureGeometry]:
    """Return `rupture` with each site location that `distance` (Joyner-Boore), `side` and `rupture_distance` fit."""
    if rupture.dip == _VERTICAL_DIP:
        locations = [-distance]
    elif distance > 0:
        by_side = {"footwall": -distance, "hanging-wall": rupture.projected_width + distance}
        locations = [by_side[side]] if side else list(by_side.values())
    elif rupture_distance is None:
        locations = [fraction * rupture.projected_width for fraction in _PROJECTION_FRACTIONS]
    else:
        locations = [
            _solve_distance(lambda rx: attrs.evolve(rupture, rx=rx), rupture_distance, rupture.projected_width)
        ]
    return [attrs.evolve(rupture, rx=rx) for rx in locations]


def _fit_top_depth(geometry: RuptureGeometry, rupture_distance: float, max_depth: float) -> RuptureGeometry:
    """Return `geometry` with the least change of its top depth, up to `max_depth`, that gives `rupture_distance`."""
    tolerance = max(_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE * rupture_distance)
    target = min(max(geometry.rupture_distance, rupture_distance - tolerance), rupture_distance + tolerance)
    if target == geometry.rupture_distance:
        return geometry
    top_depth = _solve_distance(lambda depth: attrs.evolve(geometry, top_depth=depth), target, max_depth)
    return attrs.evolve(geometry, top_depth=top_depth)


def _solve_distance(
    build_geometry: Callable[[float], RuptureGeometry], rupture_distance: float, upper_bound: float
) -> float:
    """Return the argument, from 0 to `upper_bound`, whose geometry comes nearest to `rupture_distance`."""
    from scipy.optimize import brentq

    def compute_residual(argument: float) -> float:
        return build_geometry(argument).rupture_distance - rupture_distance

    if compute_residual(0) >= 0:
        return 0.0
    if compute_residual(upper_bound) <= 0:
        return upper_bound
    return float(brentq(compute_residual, 0, upper_bound))


@attrs.frozen
class PygmmModel:
    """One earthquake at one site. Basin depths are the model's own for the vs30."""

    # Upper limits that pygmm does not declare: of the magnitude by mechanism, and of inputs by pygmm's name.
    _max_magnitudes: ClassVar[Mapping[str, float]] = {}
    _max_inputs: ClassVar[Mapping[str, float]] = {}

    magnitude: float = option("The moment magnitude.", at_least=3, at_most=9.5)
    distance: float = option(
        "To the surface projection of the rupture (Joyner-Boore), in km.", at_least=0, at_most=1000
    )
    vs30: float = option("The shear-wave velocity of the top 30 m, in m/s.", at_least=100, at_most=3500)
    mechanism: Literal["strike-slip", "normal", "reverse", "unspecified", "interface", "intraslab"] = option(
        "The style of faulting; the last two are for subduction.", default="unspecified"
    )
    rupture_distance: float | None = option(
        "To the rupture itself, in km; by default derived from the distance and the rupture's geometry.",
        default=None,
        at_least=0,
        at_most=1000,
    )
    depth: float | None = option("The hypocentre's depth in km.", default=None, above=0, at_most=300)
    dip: float | None = option("The fault's dip in degrees; 90 by default.", default=None, above=0, at_most=90)
    region: str | None = option("One of the model's regional adjustments, such as japan.", default=None)
    side: Literal["hanging-wall", "footwall"] | None = option(
        "The side of a dipping rupture on which the site lies; required where it changes the median.", default=None
    )
    top_depth: float | None = option(
        "The depth of the rupture's top edge in km; by default the mean for the magnitude, adjusted to depth and "
        "rupture_distance.",
        default=None,
        at_least=0,
        at_most=300,
    )
    width: float | None = option(
        "The rupture's down-dip width in km; by default the mean for the magnitude.", default=None, above=0, at_most=500
    )

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        if self.rupture_distance is not None:
            if self.rupture_distance < self.distance:
                problems.add(f"rupture_distance = {self.rupture_distance:g}: expected at least distance")
            if self.rupture_distance < (self.top_depth or 0):
                problems.add(f"rupture_distance = {self.rupture_distance:g}: expected at least top_depth")
        if self.depth is not None and self.depth < (self.top_depth or 0):
            problems.add(f"depth = {self.depth:g}: expected at least top_depth")
        if self.side == "hanging-wall" and self.dip in (None, _VERTICAL_DIP):
            problems.add("side = 'hanging-wall': a vertical fault has none; expected a dip below 90")
        if self.side == "footwall" and self.distance == 0 and self.dip != _VERTICAL_DIP:
            problems.add(
                "side = 'footwall': at distance = 0 the site is above the rupture; expected a distance above 0"
            )
        problems.raise_any()

    def shaking(self, im: str) -> Shaking:
        return self.shaking_many([im])[0]

    def shaking_many(self, ims: Sequence[str]) -> list[Shaking]:
        """Return the shaking in each of `ims` from one evaluation. The first one validates the geometry."""
        from pbee_plugins.hazard.pygmm_corrections import MODELS, evaluate_model

        name = type(self).__name__
        parameters = {parameter.name: parameter for parameter in MODELS[name].PARAMS}
        inputs = self._build_inputs(parameters)
        self._validate_inputs(parameters, inputs)
        if self.mechanism in _MECHANISMS:
            geometry = self._choose_geometry(inputs, ims[0])
            self._validate_default_dip(inputs, geometry, ims[0])
            inputs |= self._convert_geometry(geometry)
        warnings, model = tuple(self._check_ranges(parameters, inputs)), evaluate_model(name, inputs)
        earthquake, shakings = self._describe_inputs(parameters, inputs), []
        for im in ims:
            median, beta = self._get_moments(model, im)
            moments = f"a median of {median:.3g} {im_unit(im)} and a dispersion of {beta:.3g}"
            shakings.append(Shaking(median, beta, f"{name} gives {im} {moments}, for {earthquake}.", warnings))
        return shakings

    def correlate_periods(self, periods: Floats) -> Floats:
        """Return the correlation [period, period] of ln SA."""
        return correlate_periods(periods)

    def _get_moments(self, model: Any, im: str) -> tuple[float, float]:
        """Return the median and the dispersion of `im` from pygmm's evaluated `model`."""
        name = type(self).__name__
        kind, arguments = split_im(im)
        if kind == "PGA" and model.INDEX_PGA is not None:
            return float(model.pga), float(model.ln_std_pga)
        if kind == "PGV" and model.INDEX_PGV is not None:
            return float(model.pgv), float(model.ln_std_pgv)
        low, high = model.periods.min(), model.periods.max()
        if kind in ("SA", "RotD50") and len(arguments) == 1 and low <= (period := float(arguments[0])) <= high:
            # As pygmm's interp_spec_accels and interp_ln_stds do, at a fraction of their cost.
            log_period, log_periods = math.log(period), np.log(model.periods)
            log_median = np.interp(log_period, log_periods, np.log(model.spec_accels))
            return math.exp(log_median), float(np.interp(log_period, log_periods, model.ln_stds))
        indices = {"PGA": model.INDEX_PGA, "PGV": model.INDEX_PGV}
        peaks = "".join(f"{peak}, " for peak, index in indices.items() if index is not None)
        raise InputError(f"{name} does not give {im}: it has {peaks}and 5%-damped SA from {low:g} to {high:g} s")

    def _build_inputs(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """Return the inputs that need no crustal rupture geometry, by pygmm's names."""
        inputs: dict[str, Any] = {
            "mag": self.magnitude,
            "v_s30": self.vs30,
            "dist_jb": self.distance,
            "depth_hyp": self.depth,
            "tectonic_region" if "tectonic_region" in parameters else "region": self.region,
        }
        if self.depth is None and "depth_hyp" in parameters and parameters["depth_hyp"].required:
            inputs["depth_hyp"] = _DEFAULT_DEPTH
        if self.mechanism == "intraslab":
            if self.depth is None:
                raise InputError("depth is missing: an intraslab earthquake needs it")
            inputs |= {"event_type": self.mechanism, "dist_hyp": math.hypot(self.distance, self.depth)}
        elif self.mechanism == "interface":
            if self.rupture_distance is None:
                raise InputError("rupture_distance is missing: an interface earthquake needs it")
            inputs |= {"event_type": self.mechanism, "dist_rup": self.rupture_distance}
        else:
            inputs["mechanism"] = _MECHANISMS[self.mechanism]
        return {key: value for key, value in inputs.items() if value is not None}

    def _estimate_rupture(self, dip: float) -> RuptureGeometry:
        """Return the mean rupture of this magnitude: CY14's top depth and CB14's width."""
        from pbee_plugins.hazard.pygmm_corrections import CB14, CY14

        top_depth = float(CY14.calc_depth_tor(self.magnitude, _MECHANISMS[self.mechanism]))
        return RuptureGeometry(dip, float(CB14.calc_width(self.magnitude, dip, top_depth)), top_depth)

    def _list_geometries(self, dip: float) -> list[RuptureGeometry]:
        """Return the rupture at `dip`, in degrees, with each site location that the keys allow."""
        from pbee_plugins.hazard.pygmm_corrections import CB14

        rupture = self._estimate_rupture(dip)
        rupture = attrs.evolve(rupture, width=self.width or rupture.width)
        if self.top_depth is not None:
            rupture = attrs.evolve(rupture, top_depth=self.top_depth)
        elif self.depth is not None:
            height = rupture.width * math.sin(math.radians(dip))
            hypocentre_offset = float(CB14.calc_depth_hyp(self.magnitude, dip, 0, height))
            rupture = attrs.evolve(rupture, top_depth=max(self.depth - hypocentre_offset, 0))
        geometries = _locate_site(rupture, self.distance, self.side, self.rupture_distance)
        if self.rupture_distance is None or self.top_depth is not None:
            return geometries
        max_depth = self.depth or max(rupture.top_depth, _MAX_INFERRED_TOP_DEPTH)
        return [_fit_top_depth(geometry, self.rupture_distance, max_depth) for geometry in geometries]

    def _convert_geometry(self, geometry: RuptureGeometry) -> dict[str, Any]:
        """Return `geometry` as inputs, by pygmm's names."""
        return {
            "dip": geometry.dip,
            "width": geometry.width,
            "depth_tor": geometry.top_depth,
            "dist_rup": geometry.rupture_distance if self.rupture_distance is None else self.rupture_distance,
            "dist_x": geometry.rx,
            "dist_y0": 0.0,
            "on_hanging_wall": geometry.on_hanging_wall,
        }

    def _compute_medians(self, inputs: dict[str, Any], geometries: list[RuptureGeometry], im: str) -> list[float]:
        from pbee_plugins.hazard.pygmm_corrections import evaluate_model

        name = type(self).__name__
        models = (evaluate_model(name, inputs | self._convert_geometry(geometry)) for geometry in geometries)
        return [self._get_moments(model, im)[0] for model in models]

    def _choose_geometry(self, inputs: dict[str, Any], im: str) -> RuptureGeometry:
        """Return the geometry that the keys determine. Reject keys that allow several with different medians."""
        geometries = self._list_geometries(self.dip or _VERTICAL_DIP)
        if len(geometries) == 1:
            return geometries[0]
        medians, name, unit = self._compute_medians(inputs, geometries, im), type(self).__name__, im_unit(im)
        if max(medians) <= _NEGLIGIBLE_RATIO * min(medians):
            return geometries[0]
        if self.distance > 0:
            raise InputError(
                f"side is missing: at dip = {self.dip:g}, {name} gives a median of {medians[0]:.3g} {unit} on the "
                f"footwall and {medians[1]:.3g} {unit} on the hanging wall; expected 'hanging-wall' or 'footwall'"
            )
        distances = [geometry.rupture_distance for geometry in geometries]
        raise InputError(
            f"rupture_distance is missing: at distance = 0 and dip = {self.dip:g} the site is above the rupture, on "
            f"the hanging wall and not the footwall. There {name} gives a median of {min(medians):.3g} to "
            f"{max(medians):.3g} {unit}, for a rupture_distance of {min(distances):.3g} to {max(distances):.3g} km"
        )

    def _validate_default_dip(self, inputs: dict[str, Any], geometry: RuptureGeometry, im: str) -> None:
        """Reject a dip-slip fault that is vertical only by default, if a hanging wall would shake harder."""
        if self.dip is not None or self.side is not None or self.mechanism not in ("normal", "reverse"):
            return
        dipping = self._list_geometries(_TYPICAL_DIP_SLIP_DIP)
        median, *alternatives = self._compute_medians(inputs, [geometry, *dipping], im)
        if (ratio := max(alternatives) / median) > _MAX_RATIO_WITHOUT_DIP:
            raise InputError(
                f"dip is missing: on the hanging wall of a {self.mechanism} fault that dips at "
                f"{_TYPICAL_DIP_SLIP_DIP:g} degrees, {type(self).__name__}'s median is up to {percent(ratio - 1)} "
                "above that of a vertical fault; expected dip, and side if distance is above 0"
            )

    def _validate_inputs(self, parameters: Mapping[str, Any], inputs: Mapping[str, Any]) -> None:
        """Reject a mechanism, a region or a site that the model does not have."""
        name, labels = type(self).__name__, {code: label for label, code in _MECHANISMS.items()}
        for key in ("event_type", "region"):
            if key in inputs and key not in parameters:
                raise InputError(f"{name} has no {_KEYS[key]} {inputs[key]!r}")
        for key in ("mechanism", "event_type", *(key for key in _REGION_INPUTS if key in inputs)):
            if key in parameters and inputs.get(key) not in parameters[key].options:
                expected = " or ".join(repr(labels.get(code, code)) for code in parameters[key].options)
                raise InputError(f"{name} needs the {_KEYS[key]} {expected}")
        if "v_s30" not in parameters and self.vs30 < _HARD_ROCK_VS30:
            raise InputError(
                f"{name} is for hard rock, with a vs30 of {_HARD_ROCK_VS30:,} or more, and would understate the "
                f"shaking at {self.vs30:g}. Amplify its median for the site yourself, and give median and beta"
            )

    def _check_ranges(self, parameters: Mapping[str, Any], inputs: Mapping[str, Any]) -> Iterator[str]:
        """Yield a warning for each input that lies outside the model's data."""
        for key, label in _KEYS.items():
            if key not in parameters or key not in inputs or isinstance(value := inputs[key], str):
                continue
            low, high = parameters[key].min or 0, self._max_inputs.get(key, parameters[key].max or math.inf)
            condition = ""
            if key == "mag" and self.mechanism in self._max_magnitudes:
                high, condition = self._max_magnitudes[self.mechanism], f", for the mechanism {self.mechanism}"
            if not low <= value <= high:
                yield caution(
                    f"{type(self).__name__} is extrapolated: it holds for a {label} of {low:g} to {high:g}, not "
                    f"{value:.4g}{condition}",
                    "choose a scenario.type that covers it, or give the median and beta",
                    MODERATE,
                    "scenario-extrapolated",
                )

    def _describe_inputs(self, parameters: Mapping[str, Any], inputs: Mapping[str, Any]) -> str:
        values = {label: inputs[key] for key, label in _KEYS.items() if key in parameters and key in inputs}
        if "mechanism" in values:
            values["mechanism"] = self.mechanism
        if "dist_rup" in parameters and inputs.get("dip", _VERTICAL_DIP) < _VERTICAL_DIP:
            values["side"] = "hanging-wall" if inputs["on_hanging_wall"] else "footwall"
        return ", ".join(
            f"{label} {value}" if isinstance(value, str) else f"{label} {value:.4g}" for label, value in values.items()
        )


class BSSA14(PygmmModel):
    _max_magnitudes: ClassVar = {"normal": 7.0}


class ASK14(PygmmModel):
    def _estimate_rupture(self, dip: float) -> RuptureGeometry:
        """Return the mean rupture by this model's own relations."""
        from pbee_plugins.hazard.pygmm_corrections import MODELS

        model = MODELS["ASK14"]
        return RuptureGeometry(
            dip, float(model.calc_width(self.magnitude, dip)), float(model.calc_depth_tor(self.magnitude))
        )


class CB14(PygmmModel):
    _max_magnitudes: ClassVar = {"reverse": 8.0, "normal": 7.5}


class CY14(PygmmModel):
    _max_magnitudes: ClassVar = {"reverse": 8.0, "normal": 8.0}


class I14(PygmmModel):
    _max_inputs: ClassVar = {"mag": 8.5}


class AGA16(PygmmModel):
    _max_inputs: ClassVar = {"dist_rup": 300.0, "dist_hyp": 300.0}


class ASB14(PygmmModel):
    pass


class DBC14(PygmmModel):
    pass


class C03(PygmmModel):
    pass


class PZT11(PygmmModel):
    pass


class TP05(PygmmModel):
    pass
