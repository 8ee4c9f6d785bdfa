"""`check_plugin` detects typical mistakes. Each case is one change to a scaffold that passes."""

import attrs
import numpy as np
import pytest

import pbee
from pbee.loss import Consequence, Consequences, Split
from pbee.plugin import KINDS
from pbee.testing import check_plugin

UNSEEDED = "np.random.default_rng()"
PAID = 'paid(batch.measures["cost"])'
FAULTS = [
    ("hazard-model", "** -slope", "** slope", "the rate rises"),
    ("hazard-model", "/ 475)\n", '/ 475, im="PGV")\n', "a curve for PGV"),
    ("scenario-model", "float(median)", "981 * median", r"expected SA\(1.0\) in g"),
    ("hazard-reader", "isinstance(source.json, dict) and ", "", "raised AttributeError.* expected false"),
    ("ground-motion", "rng.standard_normal", f"{UNSEEDED}.standard_normal", "only from the generator"),
    ("ground-motion", "rng.standard_normal", "np.random.default_rng(1).standard_normal", "two motions are the same"),
    ("ground-motion", "20 / distance", "distance / 200", "expected less far away"),
    ("record-suite", "0.3 * np.sin", "294 * np.sin", "expected accelerations in g"),
    ("record-reader", 'file.head[:1] == ["my-firm record"]', "True", "know its format by content"),
    ("target-spectrum", "im * unit_spectrum", "981 * im * unit_spectrum", "expected spectral accelerations in g"),
    ("flatfile-reader", 'table.find("my-firm record") is not None', "True", "by content"),
    ("intensity-measure", "power = 1", "power = 2", "against power = 2"),
    ("structure", "np.full(stories,", "np.full(stories + 1,", "one for each of 2 demands"),
    ("structure", "def units", "def unit", "lacks units"),
    ("structure", "        stories, period", "        acceleration *= 2\n        stories, period", "changed its arg"),
    ("inventory-generator", "floor_areas, 1)", "floor_areas, 0)", "expected stories from 1"),
    ("demand-model", "self.drift * im", "self.drift / im", "falls from"),
    ("demand-model", "self.drift * im", "100 * self.drift * im", "not a percentage"),
    ("demand-model", "np.ones((count, count))", "3 - 2 * np.eye(count)", "no demands can have"),
    ("demand-reader", "return read_demands(", "return frame  # (", "expected a pbee.demand.DemandTable"),
    ("estimator", "np.exp(optimum.x)", "np.exp(optimum.x) * levels[0]", "expected the order not to matter"),
    ("estimator", 'pbee.option("The dispersion to assume.", default=0.4, above=0)', "0.4", "beta: .* type and help"),
    ("estimator", "        logs, signs", '        print("fitting")\n        logs, signs', "printed 'fitting"),
    ("database", '.toml"))', '.toml")).components', "expected a pbee.damage.Library"),
    ("library-reader", "table.numbers(table.require(name)).tolist()", "map(float, table.text(table.require(name)))",
     "digit replaced by x raises ValueError"),
    ("fragility-family", "return gammainc", "return 1 - gammainc", "never to fall"),
    ("fragility-family", '("mean",)', '("mean", "cov")', "scaling demand_keys changes"),
    ("demolition-model", "self.span, 0, 1)", "self.span, 0, 100)", "expected probabilities from 0 to 1"),
    ("demolition-model", "axis=0)", "axis=0)\n        max_drift /= max_drift.max()", "depends on the others"),
    ("consequence-model", PAID, f"{PAID} * {UNSEEDED}.random()", "only from the generator"),
    ("consequence-model", PAID, f"{PAID}.mean()", "one value a realization"),
    ("consequence-model", PAID, f'{PAID}, "extra": batch.measures["cost"]', r"\['extra'\], which is not among"),
    ("propagator", 'description="A full grid."', "combine=lambda means, stds: means[0]", "pbee.vulnerability.Combined"),
    ("propagator", "+ 0.5) / self", f"+ {UNSEEDED}.random()) / self", "only from the generator"),
    ("vulnerability-method", "levels / medians", "medians / levels", "falls as intensity rises"),
    ("model-reader", "RiskModel([VulnerabilityFunction", "([VulnerabilityFunction", "a pbee.vulnerability.RiskModel"),
    ("surface-method", " / len(peaks)", " / len(peaks) / 2", "the weights sum to 0.5"),
    ("surface-form", "np.mean(best.fun**2)", "np.mean(best.fun**2) / 4", "rms_error is"),
    ("earthquake-reader", "source.table is not None and ", "", "raised AttributeError"),
    ("disaggregation-reader", "counts / counts.sum()", "counts", "the weights sum to 405"),
    ("exporter", 'csv_text([result.im, "mean loss ratio"], rows)', "rows", "is a list: expected a name with text"),
    ("exporter", "my-firm-ratios.csv", "result.json", "did not reach the results directory"),
    ("exporter", '("building",)', '("buildings",)', "expected building, class or surface"),
    ("presenter", '["building", "loss"]', '["building"]', "has rows of .2. cells: expected 1"),
    ("presenter", '    return "The loss of each', '    "The loss of each', "expected its caption"),
    ("presenter", ", warnings=result.warnings)", ", sections=[report.Section('', [report.Chart('<svg/>', '')])])",
     "overview.. has a chart"),
    ("study-reader", "def read(self, path: Path, ", "def read(self, ", r"in place of read\(self, path, settings\)"),
    ("study-generator", "900 * self.area", "-1", "replacement_cost"),
    ("study-kind", "sum(self.values))", "sum(self.values) * __import__('random').random())", "two results"),
    ("study-kind", "Total(loss=self.loss_ratio * sum(self.values))", "1.0", "expected a pbee.studies.StudyResult"),
]  # fmt: skip


@pytest.mark.parametrize(("kind", "old", "new", "message"), FAULTS, ids=[f"{fault[0]}: {fault[3]}" for fault in FAULTS])
def test_fault_is_reported(scaffold, kind, old, new, message):
    with pytest.raises(AssertionError, match=f"(?s)the {kind} 'my-firm' fails .*{message}"):
        scaffold(kind, old, new)


def test_every_kind_has_a_fault_case():
    assert {fault[0] for fault in FAULTS} == {kind.kind for kind in KINDS}


@attrs.frozen
class Debris:
    """A tonne for each damaged unit."""

    counted: int = pbee.option("How often its shares count each unit.", default=1)

    def build(self, context):
        def evaluate(batch):
            tonnes = batch.cells["quantity"]
            return {"debris": Split(tonnes.sum(axis=0), cells=np.arange(len(tonnes)), shares=self.counted * tonnes)}

        return Consequences(measures=[Consequence("debris", "t")], evaluate=evaluate, cells=["quantity"])


def test_unregistered_class_is_checked_without_changing_the_registry(registry):
    before = registry.provided()
    check_plugin(pbee.ConsequenceModel, Debris, registry=registry)
    assert (registry.provided(), registry.used()) == (before, [])
    with pytest.raises(AssertionError, match=r"'Debris' fails .* shares of debris .* more than its values"):
        check_plugin("consequence-model", Debris, {"counted": 2})


def test_invalid_arguments_are_reported():
    with pytest.raises(pbee.InputError, match="did you mean 'estimator'"):
        check_plugin("estimators", "msa")
    with pytest.raises(pbee.InputError, match="did you mean 'msa'"):
        check_plugin("estimator", "msaa")
    with pytest.raises(AssertionError, match="k0 is missing"):
        check_plugin("hazard-model", "power-law")
    with pytest.raises(AssertionError, match="expected sample="):
        check_plugin("record-reader", "at2")
