"""Portfolios beside OpenQuake, and how time and memory grow with the assets. Linux only.

    python benchmarks/portfolio.py agreement --openquake PYTHON           small jobs, and the masonry example
    python benchmarks/portfolio.py scenario_risk --openquake PYTHON       one whole job, from files to files
    python benchmarks/portfolio.py scenario_damage --openquake PYTHON
    python benchmarks/portfolio.py event_based_risk --openquake PYTHON
    python benchmarks/portfolio.py scaling                                up to a million assets
    python benchmarks/portfolio.py buildings [--dask]                     distinct described buildings, and resuming

PYTHON is that of an environment with OpenQuake, which runs on one core. So does pbee, unless --workers says otherwise.
"""

import argparse
import json
import os
import shutil
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measuring import PBEE, Run, run
from openquake_jobs import run_jobs
from portfolio_jobs import PortfolioJob

import pbee
from pbee.examples import get_example_directory

MODES = ("scenario_risk", "scenario_damage", "event_based_risk")


def time_openquake(python: str, jobs: list[PortfolioJob], work_directory: Path) -> float:
    start = time.perf_counter()
    run_jobs(python, jobs, work_directory)
    for job in jobs:
        if job.error:
            raise SystemExit(f"OpenQuake failed on {job.directory.name}: {job.error}")
    return time.perf_counter() - start


def time_pbee(job: PortfolioJob, *flags: object, repeats: int = 1) -> tuple[Run, dict]:
    """Return the run of the median time, and the result. Each run writes to a new directory, as OpenQuake's does."""
    directory, runs = job.directory / "results", []
    for _ in range(repeats):
        shutil.rmtree(directory, ignore_errors=True)
        runs.append(run(PBEE, "run", job.study, "--out", directory, *flags))
    return sorted(runs)[repeats // 2], json.loads((directory / "result.json").read_text())


def compare_results(options: argparse.Namespace, work_directory: Path) -> None:
    jobs = {
        name: PortfolioJob(work_directory / name, 300, 12, name[:2]) for name in ("LN means", "LN", "BT", "LN curves")
    }
    masonry = pbee.run(get_example_directory("masonry") / "study.toml")
    model = masonry.save(work_directory / "class") / "vulnerability.xml"
    for name in ("masonry means", "masonry"):
        jobs[name] = PortfolioJob(work_directory / name, 300, 12)
        jobs[name].use_model(model, masonry.vulnerability.id)
        jobs[name].write_fields(200 if "means" in name else 2000, scatter="means" not in name)
    jobs["LN means"].write_fields(200, scatter=False)
    jobs["LN"].write_fields(2000)
    jobs["BT"].write_fields(2000)
    jobs["LN curves"].write_curves()
    time_openquake(options.openquake, list(jobs.values()), work_directory)
    print("job           pbee over OpenQuake, less 1: total    worst asset    worst event    std, p10, p90 of events")
    for name, job in jobs.items():
        result, openquake_losses = pbee.run(job.study), job.output("avg_losses").set_index("asset_id")["structural"]
        pbee_losses = result.table("assets").set_index("id").filter(regex="_loss$").squeeze()
        total_error = pbee_losses.sum() / openquake_losses.sum() - 1
        line = f"{name:13} {total_error:+34.1e} {(pbee_losses / openquake_losses - 1).abs().max():14.1e}"
        if result.events is not None:
            actual, expected = result.table("events")["loss"], job.output("risk_by_event").set_index("event_id")["loss"]
            statistics = [np.array([losses.std(), *losses.quantile([0.1, 0.9])]) for losses in (actual, expected)]
            line += f" {(actual / expected - 1).abs().max():14.1e}" if not result.events.scatter else " " * 15
            line += "    " + ", ".join(f"{error:+.1e}" for error in statistics[0] / statistics[1] - 1)
        print(line)


def compare_speed(options: argparse.Namespace, work_directory: Path) -> None:
    distribution = "damage" if options.part == "scenario_damage" else options.distribution
    job = PortfolioJob(work_directory / options.part, options.assets, options.sites, distribution)
    job.write_fields(options.fields, years=10 * options.fields if options.part == "event_based_risk" else None)
    print(f"{options.part}: {options.assets:,} assets, {options.fields:,} fields, {options.sites:,} sites")
    time_pbee(job)  # This caches the compiled code.
    measurement, result = time_pbee(job, "--workers", options.workers, repeats=3)
    print(f"pbee {measurement.seconds:.1f} s, {measurement.megabytes:,.0f} MB", flush=True)
    seconds = time_openquake(options.openquake, [job], work_directory)
    name, column = ("avg_damages", "structural-losses") if job.fragility else ("avg_losses", "structural")
    error = result.get("annual", result["events"])["mean"] / job.output(name)[column].sum() - 1
    print(f"OpenQuake {seconds:.1f} s, {seconds / measurement.seconds:.1f} times as long; means differ by {error:+.1e}")


def measure_scaling(options: argparse.Namespace, work_directory: Path) -> None:
    print(f"{options.fields:,} fields at {options.sites:,} sites, {options.distribution}")
    for assets in (options.max_assets // 8, options.max_assets):
        job = PortfolioJob(work_directory / str(assets), assets, options.sites, options.distribution, options.number)
        job.write_fields(options.fields, correlation=options.correlation)
        if assets < options.max_assets:
            time_pbee(job)  # This caches the compiled code.
        measurement = time_pbee(job, "--workers", options.workers)[0]
        timing = f"{measurement.seconds:7.1f} s {1e6 * measurement.seconds / assets:6.1f} µs an asset"
        print(f"{assets:10,} assets {timing} {measurement.megabytes:6,.0f} MB", flush=True)


def measure_buildings(options: argparse.Namespace, work_directory: Path) -> None:
    """Run the study with an empty cache, and then again with the full one."""
    job = PortfolioJob(work_directory / "town", options.sites, options.sites)
    job.write_fields(options.fields)
    job.describe_buildings(2)
    time_pbee(job, "--no-cache")  # This caches the compiled code.
    job.describe_buildings(options.buildings)
    print(f"{options.buildings:,} described buildings, {options.fields:,} fields, {options.workers} workers")
    with ExitStack() as stack:
        os.environ["PBEE_CACHE"], flags = str(work_directory / "cache"), ["--workers", options.workers]
        if options.dask:
            from distributed import LocalCluster

            cluster = LocalCluster(n_workers=options.workers, threads_per_worker=1, dashboard_address=None)
            flags += ["--scheduler", stack.enter_context(cluster).scheduler_address]
        for label in ("first run", "resumed"):
            measurement, result = time_pbee(job, *flags)
            mean = result["events"]["mean"]
            print(f"{label:10} {measurement.seconds:6.1f} s {measurement.megabytes:6,.0f} MB, mean loss {mean:,.2f}")


def main() -> None:
    parts = {"agreement": compare_results, "scaling": measure_scaling, "buildings": measure_buildings}
    parts |= dict.fromkeys(MODES, compare_speed)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--openquake", metavar="PYTHON")
    parser.add_argument("--assets", type=int, default=30_000)
    parser.add_argument("--buildings", type=int, default=1000, help="described buildings")
    parser.add_argument("--workers", type=int, default=1, help="pbee's threads, or with --dask its processes")
    parser.add_argument("--dask", action="store_true", help="use a local cluster, for buildings")
    parser.add_argument("--max-assets", type=int, default=1_000_000, help="assets, for scaling")
    parser.add_argument("--fields", type=int, default=1000)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--distribution", choices=("LN", "BT", "damage"), default="LN")
    parser.add_argument("--number", type=float, default=1, help="buildings in each row, for scaling")
    parser.add_argument("--correlation", type=float, default=0, help="between buildings, for scaling")
    options = parser.parse_args()
    if options.part in ("agreement", *MODES) and not options.openquake:
        parser.error(f"{options.part} needs --openquake")
    with TemporaryDirectory() as work_directory:
        parts[options.part](options, Path(work_directory))


if __name__ == "__main__":
    main()
