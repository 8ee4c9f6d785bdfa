import pytest

import pbee
from pbee.cautions import find_diagnostics

MODEL = """<nrml><vulnerabilityModel id="m" lossCategory="structural">
<vulnerabilityFunction id="A" dist="LN"><imls imt="PGA">0.1 1.1</imls><meanLRs>0.1 0.6</meanLRs><covLRs>0.4 0.4</covLRs>
</vulnerabilityFunction>
<vulnerabilityFunction id="B" dist="BT"><imls imt="PGA">0.1 1.1</imls><meanLRs>0 0.25</meanLRs><covLRs>1 1</covLRs>
</vulnerabilityFunction></vulnerabilityModel></nrml>"""
# A loses 0.3 at the first site and B 0.2 at the second: 300 + 400.
FILES = {
    "model.xml": MODEL,
    "assets.csv": "id,lon,lat,taxonomy,structural\na,10,45,A,1000\nb,11,45,B,2000\n",
    "fields.csv": "event_id,site_id,gmv_PGA\n0,0,0.5\n0,1,0.9\n",
    "sites.csv": "site_id,lon,lat\n0,10,45\n1,11,45\n",
}
KEYS = {
    "exposure": "assets.csv",
    "vulnerability": {"structural": "model.xml"},
    "fields": "fields.csv",
    "sites": "sites.csv",
}
REGISTRY = pbee.Registry()


@pytest.fixture
def run_portfolio(tmp_path, monkeypatch):
    """Run two assets in one field, with some files and keys changed. A key that is None is left out."""
    monkeypatch.chdir(tmp_path)

    def run(files=None, execution=None, **keys):
        for name, content in (FILES | (files or {})).items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        section = {key: value for key, value in (KEYS | keys).items() if value is not None}
        return pbee.run({"portfolio": section}, registry=REGISTRY, execution=execution)

    return run


@pytest.fixture
def assert_outcome(run_portfolio):
    """Assert `expected`: a mean loss with no warning, a mean loss and a warning's code, or an error's pattern."""

    def check(expected, files=None, **keys):
        if isinstance(expected, str):
            with pytest.raises(pbee.InputError, match=expected):
                run_portfolio(files, **keys)
            return
        loss, code = expected if isinstance(expected, tuple) else (expected, None)
        result = run_portfolio(files, **keys)
        assert result.losses.sum() == pytest.approx(loss)
        assert find_diagnostics(result.warnings, code) if code else not result.warnings, result.warnings

    return check
