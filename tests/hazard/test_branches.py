"""Logic trees and fractile curves in [hazard]."""

import numpy as np
import pytest

from pbee import InputError
from pbee.hazard import hazard_curve

LEVELS = np.array([0.05, 0.1, 0.4, 1.0, 2.0])
RATES = 1e-4 * LEVELS**-2.5


def write_table(path, factor, heading="SA(1.0)"):
    path.write_text(
        f"{heading},rate\n" + "".join(f"{x},{factor * rate}\n" for x, rate in zip(LEVELS, RATES, strict=True))
    )
    return path.name


def write_realization(directory, name, factor, im="SA(1.0)"):
    header = f"#,,,,,,,\"generated_by='OpenQuake engine 3.26', kind='rlz-000', investigation_time=1.0, imt='{im}'\"\n"
    header += f"lon,lat,depth,{','.join(f'poe-{level}' for level in LEVELS)}\n"
    (directory / name).write_text(f"{header}10,45,0,{','.join(map(str, -np.expm1(-factor * RATES)))}\n")


def test_the_mean_of_power_laws_is_their_weighted_sum_at_any_intensity():
    branches = [{"k0": 1e-4, "k": 2, "weight": 0.25}, {"k0": 2e-4, "k": 3, "weight": 0.75}]
    curve, levels = hazard_curve({"type": "power-law", "branches": branches}, "PGA"), np.geomspace(0.01, 20, 50)
    assert curve.rate(levels) == pytest.approx(0.25e-4 * levels**-2 + 1.5e-4 * levels**-3, rel=2e-3)


def test_branches_from_files_keep_their_weights(tmp_path):
    branches = [{"file": write_table(tmp_path / f"{x}.csv", x), "weight": w} for x, w in ((1, 0.6), (3, 0.4), (9, 0))]
    curve = hazard_curve({"branches": branches, "extend": False}, "SA(1.0)", base=tmp_path)
    assert curve.rate(LEVELS) == pytest.approx(1.8 * RATES)
    assert list(curve.branches.weights) == [0.6, 0.4]
    assert curve.max_im == 2


@pytest.mark.parametrize(
    ("branches", "text"),
    [
        ([], "0 entries"),
        ([{"k0": 1e-4, "weight": 0.5}, {"k0": 2e-4, "weight": 0.4}], "sum to 0.9"),
        ([{"k0": 1e-4}], r"hazard\.branches\[1\]\.weight"),
        ([{"k0": 1e-4, "weight": 0.5}, {"ko": 2e-4, "weight": 0.5}], r"hazard\.branches\[2\]\.ko"),
    ],
)
def test_invalid_branches_are_rejected(branches, text):
    with pytest.raises(InputError, match=text):
        hazard_curve({"type": "power-law", "k": 2, "branches": branches}, "PGA")


def test_openquakes_realizations_are_found_by_measure_and_calculation(tmp_path):
    (tmp_path / "realizations_7.csv").write_text("rlz_id,branch_path,weight\n0,A~A,0.25\n1,A~B,0.75\n")
    write_realization(tmp_path, "hazard_curve-rlz-000-SA(1.0)_7.csv", 1)
    write_realization(tmp_path, "hazard_curve-rlz-000-SA(1.0)_6.csv", 9)
    write_realization(tmp_path, "hazard_curve-rlz-001-PGA_7.csv", 9, "PGA")
    with pytest.raises(InputError, match="realization 1: expected one file"):
        hazard_curve({"realizations_file": "realizations_7.csv"}, "SA(1.0)", base=tmp_path)
    write_realization(tmp_path, "hazard_curve-rlz-001-SA(1.0)_7.csv", 2)
    curve = hazard_curve({"realizations_file": "realizations_7.csv"}, "SA(1.0)", base=tmp_path)
    assert curve.rate(LEVELS) == pytest.approx(1.75 * RATES)


def test_new_zealands_fractiles_are_those_of_the_chosen_soil(tmp_path):
    rows = [f"lat,lon,vs30,period,statistic,{','.join(f'annual poe - {level} g' for level in LEVELS)}"]
    for soil, scale in ((250, 2), (400, 1)):
        for statistic, factor in (("0.1", 0.5), ("0.5", 0.9), ("mean", 1), ("0.9", 2)):
            rows.append(
                f"-41.3,174.8,{soil},SA(1.0),{statistic},{','.join(map(str, -np.expm1(-scale * factor * RATES)))}"
            )
    (tmp_path / "nz.csv").write_text("\n".join(rows))
    section = {"file": tmp_path / "nz.csv", "site": "400"}
    curve = hazard_curve(section, "SA(1.0)")
    assert curve.rates == pytest.approx(RATES)
    assert curve.branches.fractiles == (0.1, 0.5, 0.9)
    assert [curve.branches.curves[percent - 1].rates[2] / RATES[2] for percent in (10, 50, 90)] == pytest.approx(
        [0.5, 0.9, 2]
    )
    assert hazard_curve(section | {"fractiles": False}, "SA(1.0)").branches is None


def test_a_files_sa_serves_a_study_in_rotd50_only_if_declared(tmp_path):
    section = {"file": write_table(tmp_path / "site.csv", 1)}
    with pytest.raises(InputError, match=r"hazard\.component"):
        hazard_curve(section, "RotD50(1.0)", base=tmp_path)
    assert hazard_curve(section | {"component": "RotD50"}, "RotD50(1.0)", base=tmp_path).im == "RotD50(1.0)"
    with pytest.raises(InputError, match=r"SA\(2\.0\)"):
        hazard_curve(section | {"component": "RotD50"}, "RotD50(2.0)", base=tmp_path)
