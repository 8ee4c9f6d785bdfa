"""`pbee import` on OpenQuake's job.ini. The files are those of `run_portfolio`, whose two assets lose 700."""

from pathlib import Path

import pytest

import pbee

TITLE = "#,,\"generated_by='OpenQuake engine 3.26.2'\"\n"
JOB = "[general]\ndescription = A job\ncalculation_mode = {}\n[risk]\nstructural_vulnerability_file = model.xml\n{}\n"
EXPORTS = {
    "gmf-data_9.csv": "of an earlier calculation",
    "gmf-data_12.csv": TITLE + "event_id,gmv_PGA,custom_site_id\n0,0.5,u\n0,0.9,v\n",
    "sitemesh_12.csv": TITLE + "custom_site_id,lon,lat\nu,10,45\nv,11,45\n",
    "events_12.csv": TITLE + "event_id,rup_id,rlz_id,year,ses_id\n0,0,0,7,1\n1,1,1,150,1\n",
    "realizations_12.csv": TITLE + "rlz_id,branch_path,weight\n0,A,0.75\n1,B,0.25\n",
}
EXPOSURE = "exposure_file = assets.csv\n"
CSV_FIELDS = EXPOSURE + "gmfs_csv = fields.csv\nsites_csv = sites.csv\n"


@pytest.fixture
def import_job(run_portfolio):
    def convert(mode, keys, files=None, **arguments):
        run_portfolio({"job.ini": JOB.format(mode, keys), **(files or {})})
        return pbee.import_study("job.ini", **arguments)

    return convert


def test_event_based_job_takes_its_hazard_job_and_the_latest_exports(import_job, command):
    hazard = f"[a]\ncalculation_mode = event_based\n{EXPOSURE}investigation_time = 50\nses_per_logic_tree_path = 2\n"
    keys = "ignore_covs = true\nquantiles = 0.15 0.85\nreturn_periods = [50, 100]\naggregate_by = taxonomy\ntypo = 1"
    imported = import_job("event_based_risk", keys, EXPORTS | {"job_hazard.ini": hazard})
    assert (imported.dropped, imported.problems) == (("typo = 1",), ())
    command.text("import", "job.ini", "--out", "elsewhere")
    data = command.json("run", "elsewhere/study.toml")
    assert (data["name"], data["annual"]["years"], data["events"]["scatter"]) == ("A job", 200, False)
    assert data["annual"]["mean"] == pytest.approx(0.75 * 700 / 100)
    assert data["annual"]["uncertainty"]["annual_loss"]["p85"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("mode", "keys", "export"),
    [
        ("scenario_risk", "rupture_model_file = r.xml", "gmf-data"),
        ("event_based_risk", "investigation_time = 50", "realizations"),
        ("classical_risk", "", "hazard_curve-mean"),
        ("scenario_risk", "shakemap_id = us1000", "grid.xml"),
    ],
)
def test_missing_exports_are_named(import_job, mode, keys, export):
    imported = import_job(mode, EXPOSURE + keys)
    assert imported.problems
    assert any("it needs" in note and export in note for note in imported.notes)


def test_job_with_its_own_fields_runs_and_settings_name_files(import_job):
    imported = import_job("scenario_risk", CSV_FIELDS + "region = 9 44, 12 44, 12 46, 9 46\nasset_correlation = 1")
    result = pbee.run(imported.study)
    assert (result.losses.sum(), result.events.correlation, imported.warnings) == (pytest.approx(700), 1, ())
    imported = pbee.import_study("job.ini", {"portfolio.exposure": "assets.csv"})
    assert imported.study["portfolio"]["exposure"] == Path("assets.csv").resolve()


def test_damage_job_takes_its_consequence_tables(import_job):
    keys = "fragility_file = f.xml\nconsequence_file = {'taxonomy': [\n  'a.csv',\n  'b.csv']}\ntime_event = night"
    section = import_job("scenario_damage", CSV_FIELDS + keys).study["portfolio"]
    assert [path.name for path in (section["fragility"]["structural"], *section["consequences"])] == [
        "f.xml",
        "a.csv",
        "b.csv",
    ]
    assert (section["scatter"], section["time_event"], "vulnerability" in section) == (False, "night", False)


@pytest.mark.parametrize(
    ("mode", "keys", "pattern"),
    [
        ("scenario_risk", "region = 9 44, 10.5 44, 10.5 46, 9 46", "leaves out 1 asset"),
        ("scenario_risk", "post_loss_amplification_file = p.csv", "cannot carry over post_loss"),
        ("scenario_risk", "asset_correlation = high", "asset_correlation = high"),
        ("scenario_risk", "no equals sign", "not a valid job.ini"),
        ("classical", "", "import the risk job"),
    ],
)
def test_jobs_that_cannot_be_converted_are_rejected(import_job, mode, keys, pattern):
    with pytest.raises(pbee.InputError, match=pattern):
        import_job(mode, CSV_FIELDS + keys)
