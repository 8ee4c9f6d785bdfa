"""`restrict_access`: the files and the code that a study may use."""

import pytest

import pbee
from pbee.access import CODE_NOT_RUN, restrict_access
from pbee.io import read_table


@pytest.fixture
def project(tmp_path):
    pbee.new("building", tmp_path / "project")
    (tmp_path / "outside.csv").write_bytes((tmp_path / "project/hazard.csv").read_bytes())
    return tmp_path / "project"


def list_codes(project, settings=None):
    with restrict_access(project), pytest.raises(pbee.InputError) as raised:
        pbee.load_study(project / "study.toml", settings)
    return {problem.code for problem in raised.value.problems}


def test_project_files_and_installed_databases_are_read(project):
    with restrict_access(project):
        study = pbee.load_study(project / "study.toml")
    assert len(study.inventory.items) == 35


@pytest.mark.parametrize("name", ["../outside.csv", "..\\outside.csv", "{parent}/outside.csv", "../missing.csv"])
def test_path_outside_the_directory_is_rejected(project, name):
    assert list_codes(project, {"hazard.file": name.format(parent=project.parent)}) == {"outside-project"}


def test_link_to_an_outside_file_is_rejected_only_within_the_block(project):
    try:
        (project / "link.csv").symlink_to(project.parent / "outside.csv")
    except OSError:
        pytest.skip("no symbolic links")
    with restrict_access(project), pytest.raises(pbee.InputError, match="outside the project"):
        read_table(project / "link.csv")
    assert len(read_table(project / "link.csv")) > 5


def test_model_file_does_not_run(tmp_path):
    pbee.new("opensees", tmp_path)
    (tmp_path / "frame.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    assert CODE_NOT_RUN in list_codes(tmp_path)
    assert not (tmp_path / "ran").exists()
