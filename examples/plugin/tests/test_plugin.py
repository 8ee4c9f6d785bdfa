from pathlib import Path

import pytest

import pbee

STUDY = Path(__file__).parents[1] / "study.toml"


def test_study_finds_both_plugins_by_name():
    result = pbee.run(STUDY)
    # A quarter fail at 0.5 and three quarters at 2, so by symmetry the median is 1.
    assert result.model.collapse.median == pytest.approx(1.0)
    assert result.intensities[0]["cost"].by_component["acme:shelving"] > 0
