"""Checks of target spectra."""

import numpy as np

from pbee.plugin import TargetSpectrum
from pbee.selection import Selector, Target
from pbee.studies.document import Document
from pbee.studies.selection import select
from pbee.testing import stubs
from pbee.testing.fixture import PluginFixture, check, expect, expect_type

_INTENSITIES = (0.2, 0.5)
_MAX_ACCELERATION_IN_G = 20


def _build_study(fixture: PluginFixture) -> Document:
    candidates = stubs.Noise().simulate(6.5, 20.0, 12, np.random.default_rng(1))
    selection = {"intensities": _INTENSITIES, "files": candidates, "count": 3, "max_scale_factor": np.inf}
    study = {"im": stubs.IM, "selection": selection | fixture.section}
    return Document.load(study).changed(fixture.settings)


@check(TargetSpectrum)
def check_targets(fixture: PluginFixture) -> None:
    context = Selector.load(_build_study(fixture).data, fixture.registry).context
    targets = fixture.call("compute_targets", context)
    for target in targets:
        expect_type(target, Target, "compute_targets()")
        peak = target.median.max()
        expect(peak < _MAX_ACCELERATION_IN_G, f"the median reaches {peak:g}: expected spectral accelerations in g")
        if target.covariance is not None:
            is_valid = np.allclose(target.covariance, target.covariance.T) and np.diag(target.covariance).min() > -1e-9
            expect(is_valid, "expected a symmetric covariance of natural logarithms, with no negative variance")
    levels = [target.im for target in targets]
    expect(levels == list(context.intensities), f"the targets are for {levels}: expected {list(context.intensities)}")


@check(TargetSpectrum)
def check_selection_runs(fixture: PluginFixture) -> None:
    result = select(_build_study(fixture), registry=fixture.registry)
    result.to_json()
    result.summary()
