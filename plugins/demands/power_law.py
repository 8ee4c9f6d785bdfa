"""Demands given as power laws of intensity."""

import attrs
import numpy as np

from pbee import units
from pbee.demand import DemandContext, DemandDistribution, Demands
from pbee.errors import InputError, Problems
from pbee.names import EDP_UNITS, Edp, im_unit
from pbee.options import option

# Strong shaking in each unit of intensity. For each unit of demand, the largest plausible median there and the unit
# that a larger one suggests.
_STRONG_INTENSITY = {"g": 1.0, "cm/s": 100.0}
_MAX_MEDIANS = {"ratio": (0.3, "%"), "g": (30.0, "cm/s2"), "m/s": (20.0, "cm/s")}


@attrs.frozen
class DemandLaw:
    """A lognormal demand with median a·im^b."""

    a: float = option("The median at an intensity of 1.", above=0)
    b: float = option("The exponent of intensity.", default=1.0, at_least=0, at_most=10)
    beta: float = option("The dispersion.", at_least=0, at_most=5)
    unit: str | None = option("The unit of a; by default a ratio, g or m/s.", default=None)


@attrs.frozen
class PowerLaw:
    """Each demand's median is a·im^b, and every pair of demands has one correlation."""

    edps: dict[str, DemandLaw] = option("The law of each demand, by names such as PID-1-1.")
    correlation: float = option("The correlation of any two demands' logarithms.", default=1.0, at_least=-1, at_most=1)

    def build(self, context: DemandContext) -> Demands:
        laws, type_units = self._parse_laws(context.im)
        edps = tuple(sorted(laws))
        if self.correlation * (len(edps) - 1) < -1:
            raise InputError(
                f"demands.correlation = {self.correlation}: expected at least {-1 / (len(edps) - 1):.3g}, "
                f"the minimum that {len(edps)} demands can all have with each other"
            )
        a, b, betas = np.transpose([(laws[edp].a, laws[edp].b, laws[edp].beta) for edp in edps])
        correlation = np.where(np.eye(len(edps)), 1, self.correlation)
        return Demands(
            im=context.im,
            edps=edps,
            at=lambda im: DemandDistribution(edps, np.log(a) + b * np.log(im), betas, correlation),
            description=f"Demands are given power laws of intensity, lognormal with correlation {self.correlation:g}.",
            units=type_units,
        )

    def _parse_laws(self, im: str) -> tuple[dict[Edp, DemandLaw], dict[str, str]]:
        problems, laws, type_units = Problems(), dict[Edp, DemandLaw](), dict[str, str]()
        for name, law in self.edps.items():
            with problems.gather(f"demands.edps.{name}"):
                if (edp := Edp.parse(name)) is None:
                    raise InputError("expected a name of the form TYPE-LOCATION-DIRECTION, such as PID-1-1")
                if edp in laws:
                    raise InputError(f"{edp} is given twice")
                if law.unit:
                    target = type_units.setdefault(edp.type, EDP_UNITS.get(edp.type, law.unit))
                    law = attrs.evolve(law, a=law.a * units.factor(law.unit, target))
                else:
                    _check_assumed_unit(law, EDP_UNITS.get(edp.type), im)
                laws[edp] = law
        if not self.edps:
            problems.add('demands.edps is empty: expected entries such as "PID-1-1" = { a = 0.02, b = 1, beta = 0.3 }')
        problems.raise_any()
        return laws, type_units


def _check_assumed_unit(law: DemandLaw, unit: str | None, im: str) -> None:
    """Raise `InputError` if the median in strong shaking is implausible in the standard `unit`."""
    intensity = _STRONG_INTENSITY.get(im_unit(im) or "")
    max_median, likely_unit = _MAX_MEDIANS.get(unit or "", (np.inf, ""))
    if intensity and (median := law.a * intensity**law.b) > max_median:
        raise InputError(
            f"a = {law.a:g} gives a median of {median:.3g} at {im} = {intensity:g}, which is implausible in {unit}: "
            f'give its unit, as in unit = "{likely_unit}", or unit = "{unit}" if that is meant'
        )
