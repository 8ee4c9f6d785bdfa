"""Record selection against djura 2.2.0, on the same candidates and targets; then ten stripes from 20,000 candidates.

    python3.12 -m venv djura-env && djura-env/bin/pip install "djura[record_selection]==2.2.0"
    python benchmarks/selection_djura.py djura-env/bin/python NGA_WEST2_FLATFILE.csv [LARGE_CANDIDATE_COUNT]

The flatfile has PEER's RotD50 spectra under the short headings of SimCenter's copy. Both tools' errors are recomputed
here, from their ids and scale factors, against pbee's target. Times are CPU seconds for the target and the selection,
without imports and the reading of candidates. djura compiles its search in the first call of each process, so that
call and a repeated one are timed apart.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pbee
from pbee.selection import Target, read_flatfile
from pbee.selection.cache import clear_cache

REGISTRY = pbee.Registry()
# The conditioning period and intensity, vs30, the earthquake, the periods, the count and the largest scale factor.
CASES = {
    "ordinary": (0.5, 0.7, 400, (7.0, 20), [0.1, 0.2, 0.3, 0.75, 1.0, 1.5, 2.0], 40, 4),
    "rare": (1.0, 1.147427, 259, (6.5, 11), [0.1, 0.15, 0.2, 0.3, 0.5, 1.5, 2.0, 3.0, 5.0], 30, 5),
    "long period": (2.0, 0.25, 760, (7.5, 15), [0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 3.0, 4.0], 40, 5),
}
DJURA_SCRIPT = """
import json, sys, time
import numpy as np
from djura.record_selection import GCIM

results = {}
GCIM().get_metadata_parameters()
for name, data in json.load(open(sys.argv[1])).items():
    seconds = []
    for _ in range(2):
        start = time.process_time()
        gcim = GCIM(json.loads(json.dumps(data)))
        target = gcim.create()
        records = gcim.select()["selected_scaled_best"]
        seconds.append(time.process_time() - start)
    medians = np.exp(target["target"]["mu_lnIMi"]["SA"]).ravel().tolist()
    results[name] = [records["rsn"].tolist(), records["sf"].tolist(), seconds, medians]
json.dump(results, open(sys.argv[2], "w"))
"""


def build_study(flatfile: Path, case: tuple) -> dict:
    period, im, vs30, (magnitude, distance), periods, count, max_factor = case
    target = {"model": "BSSA14", "vs30": vs30, "mechanism": "strike-slip", "intensities": [im], "periods": periods}
    target["earthquakes"] = [{"magnitude": magnitude, "distance": distance}]
    limits = {"count": count, "max_scale_factor": max_factor, "min_scale_factor": 1 / max_factor}
    # djura applies no filter on the usable period.
    return {"im": f"SA({period})", "selection": {"flatfile": flatfile, "usable_period": 0, **target, **limits}}


def build_djura_input(case: tuple) -> dict:
    period, im, vs30, (magnitude, distance), periods, count, max_factor = case
    return {
        "gmms": [{"ID": 0, "SA": {"names": ["BooreEtAl2014"], "weights": [1]}}],
        "site-parameters": {"vs30": vs30},
        "ruptures": [{"ID": 0, "mag": magnitude, "rjb": distance, "rake": 0, "weight": 1, "gmms": [0]}],
        "imi": [f"SA({value}s)" for value in periods],
        "im-star": {"type": f"SA({period}s)", "value": im},
        "correlation-models": {"SA-SA": "baker_jayaram"},
        "num_records": count,
        "max_scaling_factor": max_factor,
        "seed": 1,
    }


def list_spectrum_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if name[0] == "T" and name[-1] == "S"]


def write_djura_metadata(frame: pd.DataFrame, path: Path) -> None:
    """Write the candidates in the layout of djura's guide to custom metadata."""
    columns = {"RSN": "RecId", "EQID": "EqId", "EQ_name": "EqName", "EQ_year": "Year", "Station_name": "Station"}
    columns |= {"magnitude": "Magnitude", "mechanism": "Mechanism", "Rjb": "JBD", "Rrup": "ClstD", "Vs30": "Vs30"}
    columns |= {"Filename_1": "FileNameHorizontal1", "Filename_2": "FileNameHorizontal2"}
    columns |= {"Filename_vert": "FileNameVertical", "lowest_usable_freq": "Lowest Usable Freq"}
    metadata = {key: frame[name].tolist() for key, name in columns.items()}
    metadata |= {key: [value] * len(frame) for key, value in {"dt": 0.01, "duration": 40.0, "npts": 4000}.items()}
    names = list_spectrum_columns(frame)
    metadata |= dict.fromkeys(("SA_1", "SA_2", "SA_RotD50"), frame[names].to_numpy().tolist())
    metadata["Periods_SA"] = [float(name[1:-1]) for name in names]
    path.write_bytes(pickle.dumps({key: np.array(value) for key, value in metadata.items()} | {"damping": 0.05}))


def run_djura(python: str, frame: pd.DataFrame, directory: Path) -> dict:
    paths = [directory / name for name in ("input.json", "output.json", "metadata.pickle")]
    paths[0].write_text(json.dumps({name: build_djura_input(case) for name, case in CASES.items()}))
    write_djura_metadata(frame, paths[2])
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "NUMBA"))}
    environment["DJURA_METADATA_PATH"] = str(paths[2])
    subprocess.run([python, "-c", DJURA_SCRIPT, *paths[:2]], env=environment, check=True, stdout=subprocess.DEVNULL)
    return json.loads(paths[1].read_text())


def compute_errors(frame: pd.DataFrame, ids: list, factors: list, target: Target) -> str:
    spectra = frame.set_index("RecId").loc[ids, [f"T{period:.3f}S" for period in target.periods]].to_numpy()
    logs = np.log(spectra * np.array(factors)[:, None])
    errors = np.exp(logs.mean(axis=0)) / target.median - 1, logs.std(axis=0, ddof=1) / target.beta - 1
    return "median {:.1%}, beta {:.1%}".format(*np.abs(errors).max(axis=1))


def time_selection(study: dict) -> tuple[object, float]:
    """Return the result and its time, with the flatfile read and nothing cached."""
    candidates = read_flatfile(study["selection"]["flatfile"])
    clear_cache()
    start = time.process_time()
    return pbee.select(study, {"selection.flatfile": candidates}, registry=REGISTRY), time.process_time() - start


def compare_with_djura(python: str, flatfile: Path, directory: Path) -> None:
    frame = pd.read_csv(flatfile)
    print(f"{len(frame):,} candidates")
    for index, (name, peer) in enumerate(run_djura(python, frame, directory).items()):
        ids, factors, (first_seconds, peer_seconds), peer_medians = peer
        result, seconds = time_selection(build_study(flatfile, CASES[name]))
        (stripe,) = result.stripes
        print(f"  {name}: the targets' medians differ by {np.abs(peer_medians / stripe.target.median - 1).max():.2%}")
        print(f"    djura: {compute_errors(frame, ids, factors, stripe.target)}; {peer_seconds:.2f} s when repeated")
        errors = compute_errors(frame, list(stripe.ids), list(stripe.scale_factors), stripe.target)
        print(f"    pbee:  {errors}; {seconds:.3f} s, {peer_seconds / seconds:.1f} times faster")
        if index == 0:
            print(f"    djura's first call: {first_seconds:.2f} s; pbee is {first_seconds / seconds:.0f} times faster")


def write_large_flatfile(flatfile: Path, count: int, path: Path) -> None:
    """Write `count` copies of the flatfile's rows, whose spectra get a smooth random factor."""
    rng, frame = np.random.default_rng(1), pd.read_csv(flatfile)
    large = frame.sample(count, replace=True, random_state=rng).assign(RecId=np.arange(1, count + 1))
    names = list_spectrum_columns(frame)
    large[names] *= np.exp(rng.normal(0, 0.05, (count, len(names))).cumsum(axis=1))
    large.to_csv(path, index=False, float_format="%.4g")


def time_ten_stripes(flatfile: Path) -> None:
    study = build_study(flatfile, CASES["rare"])
    del study["selection"]["periods"], study["selection"]["usable_period"], study["selection"]["min_scale_factor"]
    study["selection"] |= {"intensities": np.geomspace(0.05, 1.5, 10).round(3), "count": 40}
    clear_cache()
    start = time.process_time()
    read_flatfile(flatfile)
    reading_seconds = time.process_time() - start
    result, seconds = time_selection(study)
    errors = np.max([list(stripe.errors.values()) for stripe in result.stripes], axis=0)
    print(f"  10 stripes of 40: {reading_seconds:.1f} s to read, {seconds:.1f} s to select")
    print("    largest errors over 16 periods: median {:.1%}, beta {:.1%}".format(*errors))


if __name__ == "__main__":
    peer_python, real_flatfile = sys.argv[1], Path(sys.argv[2])
    pbee.select(build_study(real_flatfile, CASES["rare"]))  # It imports pygmm.
    with tempfile.TemporaryDirectory() as temporary:
        compare_with_djura(peer_python, real_flatfile, Path(temporary))
        large_flatfile = Path(temporary, "large.csv")
        write_large_flatfile(real_flatfile, int(sys.argv[3]) if len(sys.argv) > 3 else 20_000, large_flatfile)
        compare_with_djura(peer_python, large_flatfile, Path(temporary))
        time_ten_stripes(large_flatfile)
