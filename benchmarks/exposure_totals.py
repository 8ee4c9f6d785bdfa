"""Compares the totals of every exposure model in a directory with those that OpenQuake reads.

    python benchmarks/exposure_totals.py DIRECTORY --openquake PYTHON

DIRECTORY is searched for exposure XML; it may be a clone of github.com/gem/oq-engine. PYTHON is that of an environment
with OpenQuake. The exit status is 1 if a total differs, or if pbee rejects one that OpenQuake reads. A missing
structural cost counts as 0 in both, as one of OpenQuake's jobs asks.
"""

import argparse
import json
import math
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from openquake_jobs import run_in_openquake

from pbee import InputError
from pbee_plugins.portfolio.asset_table import ExposureOptions
from pbee_plugins.portfolio.exposure import ExposureRequest, read_exposure

# OpenQuake stores values in single precision.
RELATIVE_TOLERANCE = 1e-6

# Runs in OpenQuake's environment, and prints each file's totals by column, or null if it rejects the file.
OPENQUAKE_PROGRAM = """
import json, sys, numpy
from openquake.risklib.asset import Exposure

totals = {}
for path in json.load(sys.stdin):
    try:
        assets = Exposure.read_all([path], ignore_missing_costs=["structural"]).assets
        names = [name for name in assets.dtype.names if name.startswith(("value-", "occupants_"))]
        totals[path] = {name: float(numpy.nansum(assets[name], dtype=float)) for name in names}
    except Exception:
        totals[path] = None
print(json.dumps(totals))
"""


def get_kind(column: str) -> str:
    """Return pbee's kind of loss for one of OpenQuake's columns."""
    return "occupants" if column == "occupants_avg" else column.removeprefix("value-").removeprefix("occupants_")


def compare_total(path: Path, kind: str, expected: float) -> str | None:
    """Return how pbee's total differs from `expected`, or None if it is equal."""
    try:
        options = ExposureOptions(exposure=path, blank_values="zero")
        total = read_exposure(options, ExposureRequest({kind: kind}, count_buildings=True)).values[kind].sum()
    except InputError as error:
        return f"rejected: {error.problems[0]}"
    return None if math.isclose(total, expected, rel_tol=RELATIVE_TOLERANCE) else f"{total:.10g}, not {expected:.10g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--openquake", required=True, metavar="PYTHON")
    options = parser.parse_args()
    directory = options.directory.resolve()
    paths = [path for path in sorted(directory.rglob("*.xml")) if b"<exposureModel" in path.read_bytes()]
    with TemporaryDirectory() as scratch:
        output = run_in_openquake(options.openquake, OPENQUAKE_PROGRAM, list(map(str, paths)), Path(scratch))
    expected_totals = {Path(path): totals for path, totals in json.loads(output.splitlines()[-1]).items() if totals}
    compared_counts, equal_counts, differing_paths = Counter[str](), Counter[str](), set[Path]()
    for path, totals in expected_totals.items():
        for column, expected in totals.items():
            kind = get_kind(column)
            compared_counts[kind] += 1
            if difference := compare_total(path, kind, expected):
                differing_paths.add(path)
                print(f"{path.relative_to(directory)}, {kind}: {difference}")
            else:
                equal_counts[kind] += 1
    for kind, count in compared_counts.most_common():
        print(f"{kind:24}{equal_counts[kind]:5} of {count} totals are equal")
    print(
        f"OpenQuake reads {len(expected_totals)} of {len(paths)} exposures. In "
        f"{len(expected_totals) - len(differing_paths)} of them every total is equal: "
        f"{equal_counts.total()} of {compared_counts.total()} totals."
    )
    raise SystemExit(1 if differing_paths else 0)


if __name__ == "__main__":
    main()
