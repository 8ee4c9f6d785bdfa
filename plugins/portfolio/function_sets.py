"""The functions that one kind of loss or damage may use, and the reading of the models that hold them."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from pbee import Registry
from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.results import Result
from pbee.text import listed
from pbee.vulnerability import ModelFormatError, RiskModel, VulnerabilityFunction, read_model, risk_model
from pbee.vulnerability.functions import RiskFunction
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.stored_buildings import FUNCTION_NOT_STORED, recover_model
from pbee_plugins.vulnerability.nrml.diagnostics import find_missing_states

Model = Path | Result | RiskModel


@attrs.frozen(kw_only=True, eq=False)
class FunctionSet[F: RiskFunction]:
    """The functions for one kind, which follow the mapping's rows for `mapping_kind`.

    With a `unit`, a loss is in that unit, and is a ratio of its function's `reference` for each building. Assets with
    no function are left out of a set that `is_optional`. `variants` has a label for each asset that its function
    depends on; if `variants_are_ids`, a label that is not blank is the id of the asset's only function. `defects`
    says why each function that is not in `by_id`, though its model has it, cannot be used.
    """

    source: str
    by_id: Mapping[str, F]
    mapping_kind: str
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    is_optional: bool = False
    variants: Labels | None = None
    variants_are_ids: bool = False
    noun: str = "function"
    defects: Mapping[str, str] = attrs.field(factory=dict)

    def find_function(self, function_id: str, variant: str) -> F | None:
        return self.by_id.get(function_id)

    def format_id(self, function_id: str, variant: str) -> str:
        """Return the name under which a message says that `find_function` found none."""
        return function_id

    def list_ids(self) -> list[str]:
        """Return the names to suggest in place of one from `format_id`."""
        return list(self.by_id)

    def get_scale(self, function: F) -> float:
        if self.unit is None or not isinstance(function, VulnerabilityFunction):
            return 1.0
        return function.reference or 0.0


def read_models(sources: Model | tuple[Model, ...], key: str, registry: Registry) -> list[RiskModel]:
    """Read the model files or results of the study's key `key`."""
    models = []
    for source in sources if isinstance(sources, tuple) else [sources]:
        try:
            models.append(read_model(source, registry) if isinstance(source, Path) else risk_model(source, registry))
        except ModelFormatError as error:
            raise InputError(
                f"portfolio.{key}: {source} is {error.description}; expected an NRML model or the results of a study. "
                "In place of a class's vulnerability.csv, give its vulnerability.xml or result.json"
            ) from None
        if isinstance(source, Path) and find_diagnostics(models[-1].warnings, FUNCTION_NOT_STORED):
            models[-1] = recover_model(Path(models[-1].source), registry)
    return models


def describe_missing_states(functions: Iterable[RiskFunction]) -> dict[str, str]:
    """Return the `FunctionSet.defects` of the fragilities that lack a limit state of the others."""
    return {
        name: f"has no curve for {listed(states, 8)}, which the others have; merge that with a neighbouring state"
        for name, states in find_missing_states(functions).items()
    }


def index_functions[F: RiskFunction](functions: Iterable[tuple[str, F]]) -> tuple[str, dict[str, F]]:
    """Return the names of the sources, and the functions by id. Each of `functions` comes with its source's name."""
    by_id, origins = dict[str, F](), dict[str, str]()
    for source, function in functions:
        if function.id in by_id:
            raise InputError(f"the function {function.id!r} is in {origins[function.id]} and again in {source}")
        by_id[function.id], origins[function.id] = function, source
    sources = list(dict.fromkeys(origins.values()))
    return ", ".join(sources[:5]) + (", ..." if len(sources) > 5 else ""), by_id
