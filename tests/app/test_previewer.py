"""First estimates from reused sections."""

import pytest

import pbee
from pbee.app.previewer import Previewer
from pbee.studies import Document
from pbee.studies.preview import preview_study


def test_estimate_follows_each_key_and_saved_file(project):
    previewer, inventory = Previewer(pbee.Execution(workers=1)), project / "inventory.csv"
    document = Document.load(project / "study.toml").changed({"inventory.file": inventory.name})
    means = []
    for value, settings in [
        (5, {}),
        (5, {"collapse.median": 0.5}),
        (5, {"demands.added_dispersion": 0.5}),
        (90000, {}),
    ]:
        if not means or value != 5:
            inventory.write_text(f"id,stories,value\nstory-based:windows,1,{value}\n")
        edited = document.changed(settings)
        means.append(previewer.compute_preview(edited).annual["cost"].mean)
        assert means[-1] == preview_study(pbee.load_study(edited)).annual["cost"].mean
    assert len(set(means)) == 4


def test_preview_agrees_with_integration(project):
    study = pbee.load_study(project / "study.toml", {"analysis.method": "integration", "analysis.realizations": 10_000})
    preview, expected = preview_study(study).annual["cost"], study.run().annual["cost"].mean
    assert preview.mean == pytest.approx(expected, abs=4 * preview.mean_error)
    assert 0 < preview.mean_error < 0.03 * expected
