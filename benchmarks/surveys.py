"""`fit("ordinal")` against statsmodels' OrderedModel and pyFragility, for agreement and speed in one run.

python benchmarks/surveys.py PYTHON [--buildings 50000] [--large 1000000] [--repeats 3]

PYTHON is that of an environment with statsmodels and pyFragility. pbee's time is that of the whole call on a
DataFrame, with the intervals and the test of fit. Imports and the search for plugins are not timed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pbee.fitting import fit
from pbee.registry import Registry

MEDIANS, BETA = np.array([0.12, 0.2, 0.3, 0.5, 0.9]), 0.6


def simulate_survey(count, rng):
    im = np.exp(rng.normal(np.log(0.22), 0.7, count))
    states = (im[:, None] * np.exp(rng.normal(0, BETA, (count, 1))) >= MEDIANS).sum(axis=1)
    return pd.DataFrame({"PGA": im, "damage_state": states})


def measure_min_seconds(call, repeat_count):
    times = []
    for _ in range(repeat_count):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def compare_with_peers(survey, link, python, directory, repeat_count):
    path = directory / "survey.npz"
    np.savez(path, im=survey["PGA"], states=survey["damage_state"])
    script = Path(__file__).with_name("surveys_peers.py")
    peers = json.loads(subprocess.check_output([python, script, path, link, str(repeat_count)]))
    result = fit("ordinal", survey, link=link)
    seconds = measure_min_seconds(partial(fit, "ordinal", survey, link=link, registry=Registry()), 3 * repeat_count)
    print(f"{link}, {len(survey):,} buildings: pbee {seconds * 1e3:.1f} ms")
    for name, peer in peers.items():
        reached = [state.probability(peer["levels"]) for state in result.fits]
        line = (
            f"  {name}: {peer['seconds']:.2f} s, {peer['seconds'] / seconds:.0f} times pbee's; probabilities differ by "
            f"{np.abs(np.subtract(reached, peer['probabilities'])).max():.1e}; pbee's log-likelihood minus its is "
            f"{result.fits[0].details['log_likelihood'] - peer['log_likelihood']:.1e}"
        )
        if peer["slope_cov"]:
            low, high = result.states[0].intervals["beta"]
            slope_cov = (1 / low - 1 / high) * result.fits[0].beta / 2 / 1.959964
            line += f"; the slope's standard error differs by {abs(slope_cov / peer['slope_cov'] - 1):.1e} of it"
        print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--buildings", type=int, default=50_000)
    parser.add_argument("--large", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments, rng = parser.parse_args(), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        survey, directory = simulate_survey(arguments.buildings, rng), Path(name)
        for link in ("probit", "logit", "cloglog"):
            compare_with_peers(survey, link, arguments.python, directory, arguments.repeats)
        large = simulate_survey(arguments.large, rng)
        large["site"], large["sigma"] = rng.integers(500, size=len(large)), rng.uniform(0.1, 0.4, len(large))
        for label, options in (("plain", {}), ("own errors, clustered", {"im_dispersion": "sigma", "cluster": "site"})):
            seconds = measure_min_seconds(partial(fit, "ordinal", large, **options), 1)
            print(f"{len(large):,} buildings in a DataFrame, {label}: {seconds:.2f} s")
        large[["PGA", "damage_state"]].to_csv(directory / "large.csv", index=False, float_format="%.4g")
        command = [sys.executable, "-m", "pbee", "fit", "ordinal", directory / "large.csv", "--out", directory / "fit"]
        seconds = measure_min_seconds(partial(subprocess.run, command, check=True, capture_output=True), 1)
        print(f"{len(large):,} buildings in a CSV file, the whole command with its report: {seconds:.2f} s")


if __name__ == "__main__":
    main()
