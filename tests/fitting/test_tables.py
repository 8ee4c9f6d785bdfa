"""Tables in nonstandard layouts: each gives the fit of the standard table, a warning or an error."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.fitting import Fit, fit, plan
from pbee.plugin import Estimator, hookimpl
from pbee.registry import Registry

REGISTRY = Registry()
IM, N, FAILED = np.array([0.4, 0.8, 1.2, 1.6]), np.full(4, 20), np.array([1, 8, 15, 18])
HAZARD = pd.DataFrame({"SA(1.0)": (x := np.geomspace(0.01, 20, 30)), "annual rate": 2e-4 * x**-2})
LEVELS = np.arange(1, 21) / 10
CAPACITIES = np.array([0.45, 0.65, 0.75, 0.95, 1.05, 1.45])
DRIFTS = 0.02 * LEVELS[:, None] / CAPACITIES
RECORDS = ",".join(f"GM{i}" for i in range(1, 7))


def format_table(header, *columns):
    rows = (
        ",".join(cell if isinstance(cell, str) else f"{cell:.9g}" for cell in row) for row in zip(*columns, strict=True)
    )
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def format_truncated_records(marker):
    return [[f"{drift:.6g}" if drift < 0.02 else marker for drift in record] for record in DRIFTS.T]


@pytest.fixture
def fit_text(tmp_path):
    def fit_text(method, text, **options):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return fit(method, tmp_path / "data.csv", registry=REGISTRY, **options)

    return fit_text


@pytest.fixture(scope="module")
def expected_parameters():
    def compute_cost(p):
        return -stats.binom.logpmf(FAILED, N, stats.norm.cdf(np.log(IM / p[0]) / p[1])).sum()

    return tuple(optimize.minimize(compute_cost, [0.9, 0.4], method="Nelder-Mead", tol=1e-8).x)


def assert_warning(result, code):
    assert [warning.code for warning in result.warnings] == ([code] if code else [])


STRIPES = [
    *(
        (format_table(f"im,{total},{failures}", IM, N, FAILED), "")
        for total, failures in [
            ("n_records", "collapses"),
            ("No. of GMs", "No. of collapses"),
            ("numAnalyses", "num_collapse"),
            ("Number of ground motions", "Number failed"),
            ("trials", "exceedances"),
            ("# runs", "n_fail"),
            ("record count", "collapse count"),
            ("N_total", "failures"),
        ]
    ),
    (format_table("Sa level,n_gm,n_col", IM, N, FAILED), ""),
    (format_table("im,survived,collapsed", IM, N - FAILED, FAILED), ""),
    (format_table("# 20 records per stripe\nim,collapses", IM, FAILED), ""),
    (format_table("# 10 ground motions in two directions, 2019 tests\nim,n,failures", IM, N, FAILED), ""),
    (format_table("im,n,failures\n0,20,0", IM, N, FAILED), ""),
    (format_table("im,n,failures\n0.0,0,0", IM, N, FAILED), ""),
    (format_table("im,n,failures\n0,,", IM, N, FAILED), ""),
    (format_table("im,return period,n,failures", IM, [72, 475, 975, 2475], N, FAILED), ""),
    (format_table("# Sa in g, 5% damping; T1 = 1 s\nim,n,failures", IM, N, FAILED), ""),
    (format_table("# Intensities in m/s2\nim,n,failures", IM * 9.80665, N, FAILED), "unit-converted"),
    (format_table("# PGA in % of g\nPGA,n,failures", IM * 100, N, FAILED), "unit-converted"),
    (format_table("pga_gal,n,failures", IM * 980.665, N, FAILED), "unit-converted"),
    (format_table("im [g/10],n,failures", IM * 10, N, FAILED), "unit-converted"),
    (format_table("pga_cm_s2,n,failures", IM * 980.665, N, FAILED), "unit-converted"),
    (format_table("im,n,failures,weight", IM, N, FAILED, [1, 2, 2, 1]), "column-unused"),
    (format_table("", IM, N, FAILED), "headings-assumed"),
    (format_table("", IM, FAILED, N), "headings-assumed"),
    (format_table("", np.repeat(IM, 20), (np.arange(20) < FAILED[:, None]).ravel()), "headings-assumed"),
    (format_table("im,n_records,failed", np.repeat(IM, 20), [20] * 80, (np.arange(20) < FAILED[:, None]).ravel()), ""),
]


@pytest.mark.parametrize(("text", "code"), STRIPES, ids=range(len(STRIPES)))
def test_stripe_layouts(fit_text, expected_parameters, text, code):
    result = fit_text("msa", text)
    assert (result.median, result.beta) == pytest.approx(expected_parameters, rel=1e-4)
    assert result.fits[0].evidence.specimens == 80
    assert_warning(result, code)


LIMIT = {"threshold": 0.02}
IDAS = [
    (format_table(f"im,{RECORDS}", LEVELS, *DRIFTS.T), LIMIT, "matrix-assumed"),
    (format_table(f"Sa(T1) [g],{RECORDS}\n0,0,0,0,0,0,0", LEVELS, *DRIFTS.T), LIMIT, "matrix-assumed"),
    (format_table(f"# Drifts in %\nSA(1.0),{RECORDS}", LEVELS, *100 * DRIFTS.T), LIMIT, "matrix-assumed"),
    (format_table("im,Kobe,Duzce,Friuli,Landers,Manjil,Hector", LEVELS, *DRIFTS.T), LIMIT, "matrix-assumed"),
    (format_table(f"step,im,{RECORDS}", range(1, 21), LEVELS, *DRIFTS.T), LIMIT, "matrix-assumed"),
    (format_table("", LEVELS, *DRIFTS.T), LIMIT, "matrix-assumed"),
    *(
        (format_table(f"im,{RECORDS}", LEVELS, *format_truncated_records(marker)), {}, "matrix-assumed")
        for marker in ("", "NaN", "0")
    ),
    *(
        (format_table(f"im,{RECORDS}", LEVELS, *format_truncated_records(marker)), {}, "matrix-assumed")
        for marker in ("inf", "Collapse")
    ),
    (format_table(f"im,{RECORDS}", LEVELS, *(DRIFTS.T > 0.02)), {}, "matrix-assumed"),
    *(
        (
            format_table("record," + ",".join(map(form.format, LEVELS)), RECORDS.split(","), *DRIFTS),
            LIMIT,
            "matrix-assumed",
        )
        for form in ("{}", "{}g", "Sa={}")
    ),
    (format_table("", CAPACITIES), {}, ""),
    (format_table("im,cycles", CAPACITIES, [3, 5, 2, 9, "inf", "inf"]), {}, ""),
    (format_table("# 2 story buildings, from Table 4 tests\nim", CAPACITIES), {}, ""),
    (format_table("im,probability,P", CAPACITIES, np.arange(1, 7) / 7, [0.1, 0.3, 0.1, 0.2, 0.1, 0.1]), {}, ""),
    (format_table("im,A,B", CAPACITIES, CAPACITIES**2, CAPACITIES**3), {}, "rows-may-be-one-record"),
    (format_table("im,occurrences", CAPACITIES, [1, 2, 5, 4, 2, 1]), {}, "column-unused"),
    (format_table("", *CAPACITIES[:, None]), {}, "headings-assumed"),
    (format_table("", range(1, 7), CAPACITIES), {}, "headings-assumed"),
    (format_table("", RECORDS.split(","), CAPACITIES), {}, "headings-assumed"),
    (format_table("# 6 records\nim,Mw,R,Vs30", CAPACITIES, *np.random.default_rng(1).uniform(5, 8, (3, 6))), {}, ""),
    (
        format_table(
            "gm_id,im,PID",
            np.repeat(range(6), 21),
            np.tile([0, *LEVELS], 6),
            np.pad(DRIFTS.T, ((0, 0), (1, 0))).ravel(),
        ),
        LIMIT,
        "",
    ),
]


@pytest.mark.parametrize(("text", "options", "code"), IDAS, ids=range(len(IDAS)))
def test_ida_layouts(fit_text, text, options, code):
    result, logs = fit_text("ida", text, **options), np.log(CAPACITIES)
    assert (result.median, result.beta) == pytest.approx((np.exp(logs.mean()), logs.std(ddof=1)))
    assert_warning(result, code)


INVALID_TABLES = [
    ("msa", format_table("# Sa in m/s2\nim [g],n,failures", IM, N, FAILED), "'# Sa in m/s2' gives the unit"),
    ("msa", format_table("# Intensities x 100\nim,n,failures", IM, N, FAILED), "states a scale"),
    ("ida", format_table("# Number of records: 5\nim", CAPACITIES), "its rows count 6"),
    ("ida", format_table("Step Type,im,edp", ["Max", "Min"] * 3, np.repeat(IM[:3], 2), CAPACITIES / 50), "Step Type"),
    ("atc58-a", format_table("time,edp", np.arange(6) / 50, CAPACITIES), "response history"),
    (
        "msa",
        format_table("record,step,im,failed", "aaabbb", [1, 2, 3] * 2, [0.4] * 6, [0, 0, 1] * 2),
        "response history",
    ),
    ("msa", format_table("im,M,collapses", IM, N, [0, 1, 0, 1]), "if M is that"),
    ("msa", format_table("im,M,collapses", IM, N, FAILED), "if M is that"),
    ("msa", format_table("im,runs,trials,collapses", IM, N, N + 1, FAILED), "runs and trials"),
    ("msa", format_table("im,n,failures\n0,20,1", IM, N, FAILED), "line 2"),
    ("msa", format_table("# 44 records\nim,n,failures", IM, N, FAILED), "'# 44 records'"),
    ("msa", format_table("im,n,failures", IM, N, FAILED) + "Total,80,42\n", "Total"),
    ("msa", format_table("# Sa in g or m/s2\nim,n,failures", IM, N, FAILED), "g or m/s2"),
    ("ida", format_table("# 8 records\nim", CAPACITIES), "'# 8 records'"),
    ("ida", format_table("im", [0, *CAPACITIES]), "above 0"),
    ("ida", format_table("im,probability", IM, FAILED / N), "probability"),
    ("ida", format_table(f"im,{RECORDS}", LEVELS, *DRIFTS.T), "--threshold"),
    ("ida", format_table(f"PID,{RECORDS}", LEVELS / 50, *DRIFTS.T), "a curve for each record against PID"),
    ("ida", format_table(f"im,{RECORDS}", LEVELS, *DRIFTS[::-1].T), "--threshold"),
    ("ida", format_table("im,story1,story2", LEVELS, *DRIFTS.T[:2]), "one record's demands"),
    ("ida", format_table("", LEVELS, DRIFTS[:, 0]), "no header row"),
    ("atc58-a", format_table("edp,test", [1, 2, 3, 2], ["a", "b", "c", "Mean"]), "Mean"),
    ("atc58-e", "expert,expertise,median,lower\nA,3,1,0.5\nB,5,2,0.7\nAverage,4,1.5,0.6\n", "Average"),
]


@pytest.mark.parametrize(("method", "text", "expected"), INVALID_TABLES, ids=range(len(INVALID_TABLES)))
def test_errors_name_the_offending_heading_or_cell(fit_text, method, text, expected):
    with pytest.raises(InputError) as error:
        fit_text(method, text)
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("method", "text", "options", "expected"),
    [
        ("msa", format_table("SA(1.0),n,failures", IM * 50, N, FAILED), {}, "SA(1.0) [g]"),
        ("msa", format_table("PGV,n,failures", IM, N, FAILED), {}, "PGV [cm/s]"),
        ("msa", format_table("im,n,failures", IM * 50, N, FAILED), {"hazard": HAZARD}, "im [g]"),
        ("atc58-a", format_table("PID", CAPACITIES), {}, "PID [ratio]"),
    ],
    ids=range(4),
)
def test_an_implausible_unit_is_rejected_until_it_is_stated(fit_text, method, text, options, expected):
    with pytest.raises(InputError) as error:
        fit_text(method, text, **options)
    assert expected in str(error.value)
    assert fit_text(method, text.replace(expected.split()[0], expected, 1), **options).median > 0


def test_the_levels_of_one_analysis_are_not_capacities(fit_text):
    with pytest.raises(InputError, match="even steps"):
        fit_text("ida", format_table("im,edp", LEVELS, DRIFTS[:, 0]))


@pytest.mark.parametrize(
    ("method", "text", "options", "code"),
    [
        ("msa", format_table("im,collapses", IM, [0, 1, 0, 1]), {}, "total-assumed"),
        ("ida", format_table("im", LEVELS), {}, "even-steps"),
    ],
    ids=range(2),
)
def test_ambiguous_layouts_warn(fit_text, method, text, options, code):
    assert find_diagnostics(fit_text(method, text, **options).warnings, code)


def test_unit_and_measure_are_read_from_titles(fit_text):
    assert fit_text("atc58-a", format_table("# Drift at cracking, in percent\nedp", CAPACITIES)).fits[0].unit == "%"
    assert fit_text("atc58-e", "# Drifts in %\nexpertise,median,lower\n3,1,0.5\n5,2,0.7\n").fits[0].unit == "%"
    assert fit_text("atc58-a", format_table("# Units: mm\nedp", CAPACITIES)).fits[0].unit == "mm"
    assert fit_text("atc58-a", format_table("# Walls, sizes in mm\nedp", CAPACITIES)).fits[0].unit is None
    assert fit_text("msa", format_table("pgv_m_s,n,failures", IM, N, FAILED)).fits[0].unit == "cm/s"
    selected = fit_text("msa", format_table("a_gal,b,n,failures", IM * 981, IM, N, FAILED), column="a_gal")
    assert selected.fits[0].unit == "gal"
    with pytest.raises(InputError, match="Scaled to PGA"):
        fit_text("msa", format_table("# Scaled to PGA\nim,n,failures", IM, N, FAILED), hazard=HAZARD)


def test_states_with_other_names_and_an_origin(fit_text, expected_parameters):
    result = fit_text("msa", format_table("im,n_records,ds1,ds2\n0,20,0,0", IM, N, FAILED + 1, FAILED))
    assert result.fits[1].median == pytest.approx(expected_parameters[0], rel=1e-4)
    assert not result.reading.unused_columns


def test_a_hazard_as_a_dataframe():
    stripes = pd.DataFrame({"im": IM, "n": N, "failures": FAILED})
    result = fit("msa", stripes, hazard=HAZARD)
    assert result.collapse_rate == pytest.approx(2e-4 * result.median**-2 * np.exp(2 * result.beta**2), rel=0.002)
    assert plan("next", data=stripes, hazard=HAZARD).target == "collapse_rate"
    in_gal = pd.DataFrame({"im [cm/s2]": 980.665 * x, "annual rate": HAZARD["annual rate"]})
    converted = fit("msa", stripes.rename(columns={"im": "im [g]"}), hazard=in_gal)
    assert converted.collapse_rate == pytest.approx(result.collapse_rate)


def test_read_report_is_in_result_summary_and_html(command, tmp_path):
    (tmp_path / "a.csv").write_text(
        format_table("# Frame A\nPGA,n_records,collapses,site\n0,20,0,x", IM, N, FAILED, "xxxx")
    )
    result = fit("msa", tmp_path / "a.csv")
    assert result.reading.lines() == [
        "PGA: the intensity, in g",
        "n_records: the number observed",
        "collapses: the number failed",
        "assumed: PGA is in g",
        "unused columns: site",
        "unused rows: line 3 (at the origin)",
        "unused title lines: '# Frame A'",
    ]
    assert "at the origin" in result.files()["report.html"]
    for arguments in (("fit", "msa", "a.csv"), ("plan", "next", "a.csv")):
        assert "Assumed for a.csv: PGA is in g" in command.text(*arguments)
        assert command.json(*arguments)["provenance"]["readings"][0]["unused_columns"] == ["site"]


def test_estimator_without_own_columns_receives_unconverted_table(registry):
    @attrs.frozen
    class Rows:
        def fit(self, table):
            return Fit(len(table), len(table.columns))

    class Hooks:
        @hookimpl
        def pbee_estimators(self):
            yield Estimator("rows", "", Rows)

    registry.register(Hooks())
    result = fit("rows", pd.DataFrame(np.column_stack([LEVELS - 0.1, DRIFTS])), registry=registry)
    assert (result.median, result.beta, result.reading.unused_columns) == (20, 7, ())
