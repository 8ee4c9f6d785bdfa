"""Hysteresis rules, one per file. To add one, subclass `Hysteresis` and give it a key in `RuleOptions`."""

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, located
from pbee.options import option
from pbee_plugins.structures.rules.hysteresis import BackboneOptions, Hysteresis
from pbee_plugins.structures.rules.peak_oriented import PeakOriented
from pbee_plugins.structures.rules.pinched import Pinched


@attrs.frozen(slots=False)
class RuleOptions:
    """The keys that give a structure's bilinear springs another rule."""

    peak_oriented: PeakOriented | None = option(
        "Springs that lose strength and reload towards their last peak (Ibarra, Medina and Krawinkler 2005).",
        default=None,
    )
    pinched: Pinched | None = option(
        "Springs that lose strength and pinch (Lowes, Mitra and Altoontash 2003). They give no residual drift.",
        default=None,
    )

    @property
    def rules(self) -> dict[str, BackboneOptions]:
        """The rules that are given, by key."""
        values = attrs.asdict(self, recurse=False)
        return {key: value for key, value in values.items() if isinstance(value, BackboneOptions)}

    def create_hysteresis(
        self, stiffness: Floats, at_yield: Floats, hardening: Floats, unit: Floats, are_ratios: bool = True
    ) -> Hysteresis | None:
        """Return springs that yield at the deformation `at_yield`, or None without a rule. The arrays are [spring].

        `unit` converts the keys' deformations to the springs'. If those `are_ratios`, their magnitude is checked.
        """
        if not self.rules:
            return None
        (key, rule), *others = self.rules.items()
        if others:
            raise InputError(f"expected one rule, but both {key} and {others[0][0]} are given")
        with located(key):
            default_hardening = attrs.fields_dict(type(self))["hardening"].default
            if rule.capping_strength is not None and np.any(hardening != default_hardening):
                raise InputError("capping_strength and hardening both give the slope after yield: expected one of them")
            if not (np.isfinite(at_yield).all() and (stiffness > 0).all()):
                raise InputError("every spring needs a stiffness above 0 and a finite yield point")
            if are_ratios:
                rule.check_ratios()
            return rule.create_springs(rule.create_backbone(stiffness, at_yield, hardening, unit))
