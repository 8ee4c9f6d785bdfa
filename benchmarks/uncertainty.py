"""The uncertainty of annual results: its agreement with full reruns, and its time against a plain run.

python benchmarks/uncertainty.py agreement [--reruns 40] [--example p58]
python benchmarks/uncertainty.py speed [--samples 1000] [--scheduler ADDRESS]
"""

import argparse
import time
from pathlib import Path

import attrs
import numpy as np

import pbee
from pbee._internal.tasks import Runner
from pbee.hazard import HazardCurve, mix_hazard_curves
from pbee.risk import annual_loss
from pbee.uncertainty import Figure
from pbee.uncertainty.annual import sample_annual
from pbee.uncertainty.draws import Draws, Streams
from pbee.uncertainty.sources import ModelSources

EXAMPLES = Path(__file__).parents[1] / "examples"
RERUN_REALIZATIONS = 2048
EXECUTION = pbee.Execution(progress=False)


def list_figures(annual):
    figures = [Figure("collapse_rate"), Figure("demolition_rate"), Figure("annual_loss", "cost")]
    figures += [Figure("return_period_loss", "cost", years) for years in (100.0, 475.0)]
    names = ("contents", "time", "injuries", "placard", "redi_functional")
    return figures + [Figure("annual_loss", name) for name in names if name in annual.measures]


def read_figures(annual, figures):
    return [
        getattr(annual, figure.kind)
        if not figure.measure
        else annual[figure.measure].return_period_loss[figure.argument]
        if figure.argument
        else annual[figure.measure].mean
        for figure in figures
    ]


def print_agreement(title, figures, sampled, rerun):
    """Print the logarithms' standard deviations, their correlation, and the error's root mean square."""
    print(f"\n{title}\n{'figure':32}  sampled    rerun  correlation  rms error")
    for figure, x, y in zip(figures, sampled.T, rerun.T, strict=True):
        if y.std() > 1e-9:
            label = " ".join(str(part) for part in figure if part)
            error = np.sqrt(np.mean((x - y) ** 2))
            print(f"{label:32} {x.std():8.3f} {y.std():8.3f} {np.corrcoef(x, y)[0, 1]:12.3f} {error:10.3f}")


class Agreement:
    """Compares each source's samples with full reruns of the changed model, as logarithms of ratios to the estimate."""

    def __init__(self, example, count):
        settings = {"analysis.realizations": RERUN_REALIZATIONS, "uncertainty": False}
        self.study = pbee.load_study(EXAMPLES / example / "study.toml", settings)
        self.model, self.count, self.streams = self.study.build(), count, Streams(1, count)
        self.annual = annual_loss(self.model, self.study.hazard, execution=EXECUTION)
        self.figures, self.unperturbed = list_figures(self.annual), Draws.create_unperturbed(self.streams, count)

    def convert_to_logs(self, values):
        return np.log(np.array(values) / read_figures(self.annual, self.figures))

    def sample(self, sources, draws, annual=None):
        with Runner(EXECUTION) as runner:
            return self.convert_to_logs(sample_annual(annual or self.annual, sources, draws, self.figures, runner))

    def rerun(self, pairs):
        results = (annual_loss(model, hazard, execution=EXECUTION) for model, hazard in pairs)
        return self.convert_to_logs([read_figures(annual, self.figures) for annual in results])

    def compare_fragilities(self):
        sources = ModelSources.find(self.model, fragility_beta=0.3)
        draws, models = attrs.evolve(self.unperturbed, fragilities=np.arange(self.count)), []
        for shifts in sources.draw_capacity_shifts(draws):
            factors, items = dict(zip(sources.median_betas, np.exp(shifts), strict=True)), []
            for item in self.model.loss.items:
                states = tuple(state.scale_capacity(factors[item.id]) for state in item.component.damage_states)
                items.append(attrs.evolve(item, component=attrs.evolve(item.component, damage_states=states)))
            models.append(attrs.evolve(self.model, loss=attrs.evolve(self.model.loss, items=items)))
        rerun = self.rerun((model, self.study.hazard) for model in models)
        print_agreement("Fragilities, with a dispersion of 0.3", self.figures, self.sample(sources, draws), rerun)

    def compare_branches(self):
        mean, curves = self.study.hazard, []
        for slope, factor in ((-0.3, 0.5), (0.0, 1.0), (0.3, 2.0), (0.2, 0.7)):
            rates = factor * mean.rates * (mean.levels / 0.3) ** slope
            curves.append(HazardCurve(mean.levels, rates, mean.im))
        annual = annual_loss(self.model, mix_hazard_curves(curves, [0.25] * 4), execution=EXECUTION)
        draws = attrs.evolve(Draws.create_unperturbed(self.streams, 4), branches=np.arange(0.125, 1, 0.25))
        sampled = self.sample(ModelSources.find(self.model), draws, annual)
        print_agreement("Hazard branches", self.figures, sampled, self.rerun((self.model, curve) for curve in curves))

    def compare_records(self):
        """Refit the study to plain bootstrap resamples. pbee reflects its refits, so their sign is reversed."""
        table, sources = self.model.demands.table, ModelSources.find(self.model)
        records, frame, rng = sources.records, table.to_frame(), np.random.default_rng(1)
        counts = rng.multinomial(len(records.names), np.full(len(records.names), 1 / len(records.names)), self.count)
        models = []
        for row in counts:
            resampled = frame.loc[frame.index.repeat(row[records.indices])]
            copies = resampled.groupby(level=0).cumcount().astype(str)
            resampled = resampled.assign(record=resampled["record"] + "/" + copies)
            models.append(self.study.load_variant({"demands.file": resampled.reset_index(drop=True)}).build())

        class CountedSources(ModelSources):
            def draw_record_weights(self, draws):
                return np.maximum(counts[draws.records], 1e-6)

        draws = attrs.evolve(self.unperturbed, records=np.arange(self.count))
        sampled = self.sample(CountedSources(*attrs.astuple(sources, recurse=False)), draws)
        rerun = self.rerun((model, self.study.hazard) for model in models)
        print_agreement("Records", self.figures, sampled.mean(axis=0) - sampled, rerun - rerun.mean(axis=0))


def time_run(section, execution):
    start = time.perf_counter()
    result = pbee.run(EXAMPLES / "p58" / "study.toml", {"uncertainty": section}, execution=execution)
    interval = result.uncertainty and result.uncertainty.annual_loss
    return time.perf_counter() - start, interval


def measure_speed(count, scheduler):
    execution = attrs.evolve(EXECUTION, scheduler=scheduler)
    built_in = {"samples": count, "hazard_beta": 0.4, "fragility_beta": 0.3}
    parameters = [
        {"key": "demolition.median", "distribution": "lognormal", "median": 0.01, "beta": 0.3},
        {"key": "demands.added_dispersion", "distribution": "uniform", "min": 0.15, "max": 0.35},
        {"key": "building.replacement_cost", "distribution": "lognormal", "median": 12.5e6, "beta": 0.15},
    ]
    time_run(True, execution)
    plain = min(time_run(False, execution)[0] for _ in range(2))
    print(f"{'A plain run':46}{plain:7.2f} s")
    for label, section in {
        "With the default interval": True,
        f"{count:,} samples of records, hazard, fragilities": built_in,
        "  and of one key": built_in | {"parameters": parameters[:1]},
        "  and of three keys": built_in | {"parameters": parameters},
    }.items():
        seconds, interval = time_run(section, execution)
        print(
            f"{label:46}{seconds:7.2f} s  {seconds / plain:5.2f} plain runs  {interval.p5:,.0f} to {interval.p95:,.0f}"
        )
    serial = time_run(built_in, pbee.Execution(workers=1, progress=False))[1]
    print("The same on one worker:", serial == time_run(built_in, execution)[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["agreement", "speed"])
    parser.add_argument("--example", default="p58")
    parser.add_argument("--reruns", type=int, default=40)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    if arguments.part == "speed":
        measure_speed(arguments.samples, arguments.scheduler)
    else:
        agreement = Agreement(arguments.example, arguments.reruns)
        agreement.compare_branches()
        agreement.compare_fragilities()
        agreement.compare_records()
