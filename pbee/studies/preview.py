"""A fast, rough result of a building study, to show until its full result is ready."""

import attrs

from pbee._internal.execution import Execution
from pbee.loss.reduction import reduce_to_measure
from pbee.studies.building import BuildingResult, BuildingStudy

# With half as many, rare damage has to be integrated, which takes longer.
PREVIEW_REALIZATIONS = 1_024


def preview_study(study: BuildingStudy, execution: Execution | None = None) -> BuildingResult:
    """Return the cost alone, simulated with at most `PREVIEW_REALIZATIONS` at an intensity, and with no interval."""
    model, options = reduce_to_measure(study.build(execution), "cost"), study.options
    realizations = min(options.analysis.realizations, PREVIEW_REALIZATIONS)
    analysis = attrs.evolve(options.analysis, method="simulation", realizations=realizations, keep_realizations=False)
    model = attrs.evolve(model, loss=attrs.evolve(model.loss, solver=analysis))
    if study.hazard or study.shaking:
        # No headline uses the reported intensities then, but a result needs one.
        intensity = study.hazard.intensity(1 / 475) if study.hazard else None
        analysis = attrs.evolve(analysis, intensities=(intensity,) if intensity else analysis.intensities)
    # The lifetime loss includes other measures in money, such as rent.
    options = attrs.evolve(options, analysis=analysis, lifetime=None)
    return attrs.evolve(study, model=model, options=options, uncertainty=None).run(execution)
