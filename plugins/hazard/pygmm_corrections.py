"""pygmm's models, with corrections of the errors in its release 0.8.0. Importing this module imports pygmm."""

import logging
import math
import warnings
from typing import Any

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError

# pygmm leaves two of its data files open.
with warnings.catch_warnings(action="ignore", category=ResourceWarning):
    import pygmm
    from pygmm.baker_jayaram_2008 import calc_correls as calc_correls

_CB14_JAPAN_SOFT_VS30 = 200.0
_CB14_MAX_FLOOR_PERIOD = 0.2
_CY14_MAX_FLOOR_PERIOD = 0.3
_DBC14_MIN_DISTANCE = 0.1
_I14_MAX_VS30 = 1200.0
_I14_SPURIOUS_PERIOD = 0.04
_TP05_MAX_MAGNITUDE = 8.5
_TP05_MISTYPED_PERIOD = 0.5
_TP05_HINGE_MAGNITUDE = 7.2


def _raise_to_pga(model: Any, max_period: float) -> None:
    """Apply the model's rule that SA at periods up to `max_period`, in s, is at least PGA."""
    indices = model.INDICES_PSA[model.periods <= max_period]
    model._ln_resp[indices] = np.maximum(model._ln_resp[indices], model._ln_resp[model.INDEX_PGA])


class CB14(pygmm.CampbellBozorgnia2014):
    COEFF: Any

    def __init__(self, scenario: Any) -> None:
        if scenario.get("region") == "china":
            # pygmm's test for this region is never true, so it reads California's anelastic attenuation.
            self.COEFF = self.COEFF.copy()
            self.COEFF["dc_20ca"] = self.COEFF["dc_20ch"]
        super().__init__(scenario)
        _raise_to_pga(self, _CB14_MAX_FLOOR_PERIOD)

    @classmethod
    def calc_site_term(cls, pga_ref: float, v_s30: float, depth_2_5: float, region: str = "california") -> Floats:
        term: Floats = super().calc_site_term(pga_ref, v_s30, depth_2_5, region)
        if region == "japan" and v_s30 <= _CB14_JAPAN_SOFT_VS30:
            # The soft-soil term adds to Japan's term for all sites, which pygmm omits here.
            term = term + (cls.COEFF.c_13 + cls.COEFF.k_2 * cls.COEFF_N) * np.log(v_s30 / cls.COEFF.k_1)
        return term


class CY14(pygmm.ChiouYoungs2014):
    def __init__(self, scenario: Any) -> None:
        super().__init__(scenario)
        _raise_to_pga(self, _CY14_MAX_FLOOR_PERIOD)


class DBC14(pygmm.DerrasBardCotton2014):
    def __init__(self, scenario: Any) -> None:
        # The model takes the logarithm of the distance.
        super().__init__(scenario.copy_with(dist_jb=max(scenario.dist_jb, _DBC14_MIN_DISTANCE)))


class I14(pygmm.Idriss2014):
    # pygmm's row for this period repeats the slopes of the previous row, so the period is interpolated.
    INDICES_PSA = np.flatnonzero(pygmm.Idriss2014.PERIODS != _I14_SPURIOUS_PERIOD)

    def __init__(self, scenario: Any) -> None:
        super().__init__(scenario.copy_with(v_s30=min(scenario.v_s30, _I14_MAX_VS30)))


class PZT11(pygmm.PezeshkZandiehTavakoli2011):
    def __init__(self, scenario: Any) -> None:
        super().__init__(scenario)
        # pygmm leaves the standard deviation in common logarithms.
        self._ln_std *= math.log(10)


class TP05(pygmm.TavakoliPezeshk05):
    def __init__(self, scenario: Any) -> None:
        if scenario.mag > _TP05_MAX_MAGNITUDE:
            raise InputError(f"magnitude = {scenario.mag:g}: TP05 is undefined above {_TP05_MAX_MAGNITUDE}")
        # pygmm has a slope of −0.173 where its neighbours are near −0.107. The dispersion is continuous at the hinge.
        self.COEFF = coefficients = pygmm.TavakoliPezeshk05.COEFF.copy()
        row = coefficients.period == _TP05_MISTYPED_PERIOD
        coefficients.c_15[row] = (coefficients.c_16 - coefficients.c_14)[row] / _TP05_HINGE_MAGNITUDE
        super().__init__(scenario)


MODELS: dict[str, Any] = {
    "AGA16": pygmm.AbrahamsonGregorAddo2016,
    "ASB14": pygmm.AkkarSandikkayaBommer2014,
    "ASK14": pygmm.AbrahamsonSilvaKamai2014,
    "BSSA14": pygmm.BooreStewartSeyhanAtkinson2014,
    "C03": pygmm.Campbell2003,
    **{model.__name__: model for model in (CB14, CY14, DBC14, I14, PZT11, TP05)},
}


def evaluate_model(name: str, inputs: dict[str, Any]) -> Any:
    """Return the model `name` for `inputs`, which have pygmm's names."""
    before = logging.root.manager.disable
    # pygmm logs and warns about limits that the caller has checked.
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            return MODELS[name](pygmm.Scenario(**inputs))
    finally:
        logging.disable(before)
