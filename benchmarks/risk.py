"""`pbee risk` on a large OpenQuake export: time, memory, and the error against adaptive quadrature.

python benchmarks/risk.py [SITES]
"""

import csv
import sys
import tempfile
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from measuring import PBEE, run
from scipy.integrate import quad
from scipy.special import ndtr

from pbee.text import text_table

LEVELS = np.geomspace(0.005, 3, 30).round(7)
IMLS, MEANS = [0.05, 0.2, 0.4, 0.8, 1.4], [0.001, 0.05, 0.21, 0.56, 0.9]
MEDIANS, BETA = [0.15, 0.3, 0.6, 1.1], 0.6
CHECKED_SITES = 20


def build_vulnerability_model(count: int) -> str:
    function = (
        '<vulnerabilityFunction id="f{}" dist="LN"><imls imt="PGA">{}</imls><meanLRs>{}</meanLRs>'
        "<covLRs>0 0 0 0 0</covLRs></vulnerabilityFunction>"
    )
    functions = "".join(function.format(i, *(" ".join(map(str, x)) for x in (IMLS, MEANS))) for i in range(count))
    return f"<nrml><vulnerabilityModel>{functions}</vulnerabilityModel></nrml>"


def build_fragility_model() -> str:
    means = np.array(MEDIANS) * np.exp(BETA**2 / 2)
    stds = means * np.sqrt(np.expm1(BETA**2))
    curves = "".join(f'<params ls="{s}" mean="{m}" stddev="{d}"/>' for s, m, d in zip("abcd", means, stds, strict=True))
    function = f'<fragilityFunction id="f" format="continuous"><imls imt="PGA"/>{curves}</fragilityFunction>'
    return f"<nrml><fragilityModel><limitStates>a b c d</limitStates>{function}</fragilityModel></nrml>"


def write_hazard(path: Path, sites: int) -> np.ndarray:
    """Write concave curves like real ones. Return the first sites' rates, as rounded in the file."""
    rng = np.random.default_rng(1)
    scale = np.exp(rng.uniform(np.log(0.01), np.log(0.1), (sites, 1)))
    poes = -np.expm1(-50 * 0.05 * ndtr(-np.log(LEVELS / scale) / rng.uniform(0.7, 1.2, (sites, 1))))
    header = "#,\"investigation_time=50.0, imt='PGA'\"\nlon,lat,depth," + ",".join(f"poe-{x:.7f}" for x in LEVELS)
    rows = np.column_stack([rng.uniform(-10, 30, sites), rng.uniform(35, 60, sites), np.zeros(sites), poes])
    np.savetxt(path, rows, ["%.5f"] * 3 + ["%.6E"] * len(LEVELS), ",", header=header, comments="")
    return -np.log1p(-np.loadtxt(path, delimiter=",", skiprows=2, max_rows=CHECKED_SITES)[:, 3:]) / 50


def write_nrml(path: Path, table: Path) -> None:
    """Write the curves of `table` as NRML."""
    curve = "<hazardCurve><gml:Point><gml:pos>{} {}</gml:pos></gml:Point><poEs>{}</poEs></hazardCurve>\n"
    with table.open() as rows, path.open("w") as file:
        file.write('<nrml xmlns:gml="http://www.opengis.net/gml"><hazardCurves IMT="PGA" investigationTime="50">')
        file.write(f"<IMLs>{' '.join(map(str, LEVELS))}</IMLs>")
        for row in islice(rows, 2, None):
            lon, lat, _, *poes = row.strip().split(",")
            file.write(curve.format(lon, lat, " ".join(poes)))
        file.write("</hazardCurves></nrml>")


def integrate_by_quadrature(function, rates: np.ndarray) -> float:
    # The curves start above a rate of 0.1 or where nothing is damaged, so only their upper extension counts.
    end_slope = np.log(rates[-2] / rates[-1]) / np.log(LEVELS[-1] / LEVELS[-2])
    total = rates[-1] * quad(lambda u: function(LEVELS[-1] * u ** (-1 / end_slope)), 0, 1, epsabs=0)[0]
    for (low, high), (upper, lower) in zip(pairwise(LEVELS), pairwise(rates), strict=True):
        k, kinks = np.log(upper / lower) / np.log(high / low), [x for x in IMLS if low < x < high] or None
        part = quad(lambda x, k, a: function(x) * k / x * (x / a) ** -k, low, high, (k, low), points=kinks, epsabs=0)
        total += upper * part[0]
    return total


def main(sites: int = 100_000) -> None:
    def compute_loss(x):
        return np.interp(x, IMLS, MEANS, left=0)

    def compute_p_collapse(x):
        return ndtr(np.log(x / MEDIANS[-1]) / BETA)

    cases = [
        ("1 vulnerability function", build_vulnerability_model(1), 1, compute_loss, "hazard.csv"),
        ("1 vulnerability function", build_vulnerability_model(1), 1, compute_loss, "hazard.xml"),
        ("5 vulnerability functions", build_vulnerability_model(5), 5, compute_loss, "hazard.csv"),
        ("1 fragility function of 4 states", build_fragility_model(), 1, compute_p_collapse, "hazard.csv"),
    ]
    table = []
    with tempfile.TemporaryDirectory() as temporary_directory:
        directory = Path(temporary_directory)
        rates = write_hazard(directory / "hazard.csv", sites)
        write_nrml(directory / "hazard.xml", directory / "hazard.csv")
        for name, text, count, function, hazard in cases:
            (directory / "model.xml").write_text(text)
            measurement = run(PBEE, "risk", directory / "model.xml", directory / hazard, "--out", directory / "results")
            with (directory / "results/risk.csv").open() as rows:
                actual = np.array(
                    [float(row[-1]) for row in islice(csv.reader(rows), 1, count * len(rates) + 1, count)]
                )
            error = np.abs(actual / [integrate_by_quadrature(function, site_rates) for site_rates in rates] - 1).max()
            table.append([name, hazard, measurement.seconds, measurement.megabytes, error])
    print(f"{sites:,} sites of {len(LEVELS)} levels, to risk.csv and result.json. The target is 10 s and 1,000 MB.")
    print(text_table(["model", "hazard", "seconds", "MB", "largest relative error"], table))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
