"""The result of `pbee fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.errors import InputError
from pbee.fitting.options import ComponentOptions, Consequences, Documentation
from pbee.fitting.protocols import QUALITY_LEVELS, Fit, Quality
from pbee.fitting.states import DEFAULT_STATE_NAME, Crossing, FittedState, compute_exceedance, tabulate_states
from pbee.io import Reading, Table
from pbee.options import structure
from pbee.plugin import Plugin
from pbee.results import Result

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(eq=False, kw_only=True)
class FitResult(Result):
    """A fragility for each damage state, with intervals and checks.

    `median`, `beta`, `intervals` and `collapse_rate` need a single state. `repair` is the rule that was applied to
    `crossings`, and `competing` lists the competing demands, with the chosen `column` first. `im` is the intensity
    measure, if that is what was fitted and it has a name. `cost_ratios` has a value for each state, or none.
    `is_joint` says that the states were fitted together.
    """

    kind = "fit"

    estimator: Plugin
    states: tuple[FittedState, ...]
    crossings: tuple[Crossing, ...]
    repair: str
    competing: tuple[Mapping[str, Any], ...]
    column: str
    im: str | None = None
    cost_ratios: tuple[float, ...] = ()
    is_joint: bool = False
    options: Mapping[str, Any]
    notes: Documentation
    table: Table
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    provenance: Mapping[str, Any]
    reading: Reading | None = None
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs")

    def _facts(self) -> Mapping[str, str]:
        by_state = {state.name: state.fit._format_parameters() for state in self.states}
        return {**(by_state if len(self.states) > 1 else self.states[0]._facts()), "method": self.estimator.name}

    def _get_single_state(self) -> FittedState:
        if len(self.states) > 1:
            raise InputError(f"there are {len(self.states)} damage states: use fits, states or to_frame()")
        return self.states[0]

    @property
    def name(self) -> str:
        """The id of its function in a risk model: the declared name, or else that of the data file."""
        files = (Path(name).stem for name in self.provenance.get("inputs", ()) if self.table.source.startswith(name))
        return self.notes.name or next(files, self.estimator.name)

    @property
    def quantity(self) -> str:
        """What the curves are functions of: the intensity measure, or else the column."""
        return self.im or self.column

    @property
    def fits(self) -> tuple[Fit, ...]:
        """The fit of each damage state, in order of increasing severity."""
        return tuple(state.fit for state in self.states)

    @property
    def median(self) -> float:
        """The median capacity, in the unit of the fit."""
        return self._get_single_state().fit.median

    @property
    def beta(self) -> float:
        """The standard deviation of ln capacity."""
        return self._get_single_state().fit.beta

    @property
    def intervals(self) -> Mapping[str, Any] | None:
        """The confidence limits of `median`, `beta` and `collapse_rate`, or None if the fit has none."""
        return self._get_single_state().intervals

    @property
    def collapse_rate(self) -> float | None:
        """The annual rate of failure, or None without a hazard."""
        return self._get_single_state().annual.get("collapse_rate")

    @property
    def quality(self) -> Quality:
        """The lowest quality level among the states."""
        return min((fit.quality for fit in self.fits), key=QUALITY_LEVELS.index)

    def probability(self, x: ArrayLike, state: int = 1) -> Floats:
        """Return the probability of reaching `state` (from 1) at each demand `x`: never below a worse state's."""
        if not 1 <= state <= len(self.states):
            raise InputError(f"state = {state}: expected 1 to {len(self.states)}")
        return compute_exceedance(self.fits[state - 1 :], x)

    def loss_ratio(self, x: ArrayLike) -> Floats:
        """Return the mean loss ratio at each intensity or demand `x`, from the `cost_ratios`."""
        if not self.cost_ratios:
            raise InputError("cost_ratio is missing: expected the loss ratio of each damage state in the call of fit")
        increments = np.diff(self.cost_ratios, prepend=0)
        return np.asarray(sum(step * self.probability(x, state) for state, step in enumerate(increments, 1)))

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each damage state."""
        import pandas as pd

        rows = []
        for state in self.states:
            row = {key: value for key, value in state.to_dict().items() if not isinstance(value, dict | list | None)}
            for key, limits in (state.intervals or {}).items():
                if isinstance(limits, list):
                    row[f"{key}_low"], row[f"{key}_high"] = limits
            rows.append({"state": state.name, **row})
        return pd.DataFrame(rows)

    def save_component(self, library: str | Path, **entry: Any) -> tuple[str, tuple[str, ...]]:
        """Add or update a component of a TOML library, and return its id for a study and the warnings.

        The keywords are `id`, `demand`, `demand_unit`, `state` and `cost_ratio`, as the flags of `pbee fit`.
        """
        from pbee.fitting.library import FittedComponent

        ratios = self.cost_ratios
        if (declared := entry.pop("cost_ratio", None)) is not None:
            consequences = structure(Consequences, {"cost_ratio": declared})
            ratios = tuple(consequences.map_states([state.name for state in self.states]).values())
        options = structure(ComponentOptions, entry)
        source = self.table.source if self.table.columns else ""
        inputs = [name for name in self.provenance["inputs"] if self.table.source.startswith(name)]
        component = FittedComponent(
            self.states, self.estimator.name, self.quantity, source, self.notes, options, ratios
        )
        return component.save(Path(library), inputs)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        keys: dict[str, Any] = {"method": self.estimator.name} | ({"column": self.column} if self.column else {})
        keys |= {"im": self.im} if self.im else {}
        keys |= {"name": self.name}
        if len(self.states) == 1:
            keys |= self.states[0].to_dict()
        if len(self.states) > 1 or self.is_joint:
            keys["damage_states"] = self.list_states()
            keys |= {
                "quality": self.quality,
                "crossings": list(map(attrs.asdict, self.crossings)),
                "repair": self.repair,
            }
        if self.competing:
            keys["competing"] = list(self.competing)
        if self.cost_ratios:
            keys["cost_ratios"] = list(self.cost_ratios)
        if any(fit.curve is not None for fit in self.fits) or (self.crossings and self.repair == "maximum"):
            keys["curves"] = tabulate_states(self.fits)
        return keys | {"provenance": dict(self.provenance)}

    def list_states(self) -> list[dict[str, Any]]:
        """Return the keys of each damage state in result.json."""
        return [{"name": state.name or DEFAULT_STATE_NAME, **state.to_dict()} for state in self.states]
