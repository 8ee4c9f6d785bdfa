"""The contract of a structure plugin, and the values that its model returns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol

import attrs

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.display import Shown
from pbee.text import listed, percent


@attrs.frozen(eq=False)
class Response:
    """The result of one response history.

    `values` [demand] follows the model's `demands`. `converged` is false if the solver failed at every step size,
    which is never a collapse.
    """

    values: Floats
    collapsed: bool = False
    converged: bool = True


@attrs.frozen(eq=False)
class Modes(Shown):
    """The vibration modes of a structure, longest period first.

    `periods` are in s. `shapes` [mode, floor] start at floor 1, and are scaled to a largest value of 1 and a positive
    roof. `mass_shares` are the effective modal masses as fractions of the total mass.
    """

    _shown_by = "modes"

    periods: Floats
    shapes: Floats
    mass_shares: Floats

    def _facts(self) -> dict[str, str]:
        return {"periods": listed(f"{period:.3g} s" for period in self.periods)}


@attrs.frozen(eq=False)
class Pushover(Shown):
    """A pushover curve: the base shear over the weight, and the story drifts, against the roof drift ratio.

    `drifts` is [point, story]. `ending` says why the curve ends: a story reaches its ultimate drift, the base shear
    falls to zero, or the curve would snap back.
    """

    _shown_by = "pushover"

    roof_drift: Floats
    base_shear: Floats
    drifts: Floats
    ending: Literal["ultimate drift", "no strength", "instability"]

    def _facts(self) -> dict[str, str]:
        return {
            "strength": f"{percent(self.base_shear.max())} of the weight",
            "ending": f"{self.ending}, at a roof drift of {percent(self.roof_drift[-1])}",
        }


class StructureModel(Protocol):
    """The model that a `Structure` plugin builds: a frozen attrs object that can be pickled.

    Its fields are its key in the cache, so they hold all that the response depends on, and a file's content in place
    of its name. These members are optional:

    - `description`, `warnings`, `modes` (`Modes`) and `pushover()` (`Pushover`), which reports show.
    - `withheld`, which maps each type of demand that would be meaningless, such as RID, to the reason and the remedy.
    - `check_record(sample_count, dt)`, which raises `InputError` for a record that would take too long to analyse.
    - `respond_many(accelerations, dt)`, which a surface study calls with an array [motion, sample].
    """

    @property
    def periods(self) -> Sequence[float]:
        """The natural periods in s, longest first."""

    @property
    def demands(self) -> Sequence[str]:
        """Names such as PID-1-1 and PFA-0-1, all in direction 1, or an oscillator's peak_displacement."""

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of each demand that is not in its type's standard unit: a ratio, g or m/s."""

    def respond(self, acceleration: Floats, dt: float) -> Response:
        """Return the response to a ground `acceleration` in g, which is linear between samples `dt` s apart."""


@attrs.frozen(kw_only=True, eq=False)
class StructureAdapter:
    """The optional members of a `StructureModel`, with defaults.

    Besides the documented ones, a stick has `height` [story] in m, `mass` [floor] and `ultimate_drift` [story]. A model
    of a capacity curve has that `curve`, and `loop`, which returns its hysteresis loop. With a `lane_count` above 1,
    `respond_many` also takes a list of motions that differ in length, and is fastest for that many.
    """

    description: str = ""
    warnings: Sequence[str] = ()
    modes: Modes | None = None
    pushover: Callable[[], Pushover | None] = lambda: None
    withheld: Mapping[str, str] = attrs.field(factory=dict)
    check_record: Callable[[int, float], None] = lambda sample_count, dt: None
    respond_many: Callable[[Any, float], Sequence[Response]] | None = None
    lane_count: int = 1
    height: Floats | None = None
    mass: Floats | None = None
    ultimate_drift: Floats | None = None
    curve: Any = None
    loop: Callable[..., Any] | None = None


def adapt_structure(model: StructureModel | None) -> StructureAdapter:
    """Resolve the optional members of `model`. Without a model, all have their defaults."""
    return adapt(StructureAdapter, model)


class StructureBuilder(Protocol):
    """The class of a `Structure` plugin. Its options are the keys of `[structure]`."""

    def build(self, stories: int, /) -> StructureModel:
        """Return the model of a building with this number of stories."""
