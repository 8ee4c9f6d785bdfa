"""The options of `pbee fit` that every estimator has."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

import attrs

from pbee.errors import InputError
from pbee.fitting.rates import HazardOptions
from pbee.fitting.uncertainty import Sampling
from pbee.options import Bounds, get_option_fields, option

MAX_COST_RATIO = 10.0


@attrs.frozen
class DataOptions:
    """Which data are fitted."""

    sheet: str | None = option("The sheet, if the data are a workbook.", default=None)
    column: str | None = option("The column of intensities or demands, if it is not im or edp.", default=None)
    compete: Mapping[str, float] | tuple[str, ...] | None = option(
        "Columns of competing demands, each with the dispersion of its prediction, as in PFA=0.3,PFV=0.4 (names "
        "alone if those are equal). The one with the least total dispersion is chosen (Porter eq. 41).",
        default=None,
    )
    by: str | tuple[str, ...] | None = option(
        "A column, such as the building class, for each of whose values there is a fit. Repeat it for several.",
        default=None,
    )
    crossing: Literal["maximum", "common-beta"] = option(
        "How to repair damage states that cross: the larger probability (Porter eq. 46), or one beta through each "
        "curve's 10% point (eq. 47).",
        default="maximum",
    )

    def __attrs_post_init__(self) -> None:
        if self.compete is not None and (self.column or len(self.demand_betas) < 2):
            raise InputError("compete = ...: expected two or more columns, and no option column")
        Bounds(at_least=0).check("compete", list(self.demand_betas.values()))

    @property
    def group_columns(self) -> tuple[str, ...]:
        return (self.by,) if isinstance(self.by, str) else self.by or ()

    @property
    def demand_betas(self) -> dict[str, float]:
        """The dispersion of the prediction of each competing demand."""
        if isinstance(self.compete, Mapping):
            return dict(self.compete)
        return {name.strip(): 0.0 for names in self.compete or () for name in re.split(r",(?![^(]*\))", names)}


@attrs.frozen
class Documentation:
    """The items that ATC-58 asks to be documented with a fragility."""

    name: str = option("The name of the component or structure.", default="")
    group: str = option("Its taxonomic group, which is also its group in a library.", default="")
    source: str = option("The reference for the data.", default="")
    specimens: str = option("What was tested or observed: materials, configuration, code era, location.", default="")
    excitation: str = option("The loading protocol or ground motions.", default="")
    damage_evidence: str = option("The observed damage, and how it maps to a damage state.", default="")
    demand_derivation: str = option("How the demand was inferred from the excitation.", default="")
    damage_state: str | tuple[str, ...] = option(
        "The repairs and consequences that define the damage state. Repeat it for each state.", default=()
    )
    counted_in: str = option("The unit in which the component is counted.", default="")

    @property
    def state_definitions(self) -> tuple[str, ...]:
        return (self.damage_state,) if isinstance(self.damage_state, str) else self.damage_state


@attrs.frozen
class ComponentOptions:
    """Where a fit goes in a component library."""

    id: str | None = option(
        "The component's id, by default the data file's name. With --by, the prefix of each group's name.", default=None
    )
    demand: str | None = option(
        "The demand type, such as PID or PFA. By default the component's own, or the name of the column.", default=None
    )
    demand_unit: str | None = option("The unit of the data, such as % or g, if the column has none.", default=None)
    state: int | None = option("The first damage state to set. The others are unchanged.", default=None, at_least=1)


@attrs.frozen
class Consequences:
    """The loss in each damage state."""

    cost_ratio: float | tuple[float, ...] | None = option(
        "The repair cost in each state, as a fraction of the value. It goes into the library, and makes a "
        "vulnerability function of a fit to an intensity.",
        default=None,
        at_least=0,
    )

    def map_states(self, names: Sequence[str]) -> dict[str, float]:
        """Return the ratio of each of the damage states `names`, or nothing if there are no ratios."""
        ratios = (self.cost_ratio,) if isinstance(self.cost_ratio, float) else self.cost_ratio or ()
        if ratios and len(ratios) != len(names):
            states = f", {', '.join(names)}" if len(names) > 1 else ""
            raise InputError(
                f"cost_ratio = {self.cost_ratio}: expected one for each of the {len(names)} fitted states{states}"
            )
        if max(ratios, default=0) > MAX_COST_RATIO:
            raise InputError(f"cost_ratio = {max(ratios):g}: expected a fraction of the value, and no percentage")
        return dict(zip(names, ratios, strict=False))


COMMON_OPTIONS = {
    "Data": DataOptions,
    "Intervals": Sampling,
    "Annual rate": HazardOptions,
    "Consequences": Consequences,
    "Record": Documentation,
}
"""The options classes, by their heading in `pbee fit METHOD --help`."""


def map_option_names(options: type, estimator: type) -> dict[str, str]:
    """Return the name of each key of `options` beside those of `estimator`. A key of both gets the prefix `fit_`."""
    estimator_keys = get_option_fields(estimator)
    return {key: f"fit_{key}" if key in estimator_keys else key for key in get_option_fields(options)}
