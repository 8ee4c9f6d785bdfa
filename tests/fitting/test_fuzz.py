"""Whatever the table, every estimator gives a usable result or InputError."""

import json

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pbee.errors import InputError
from pbee.fitting import fit
from pbee.registry import Registry

REGISTRY = Registry()
FORMS = ["lognormal", "shifted-lognormal", "loglogistic", "weibull", "normal", "logistic"]
METHODS = [
    *(
        (name, {"distribution": form})
        for name in ("msa", "least-squares", "ida", "truncated-ida", "atc58-a")
        for form in FORMS
    ),
    *((name, {}) for name in ("probit", "logistic", "atc58-b", "atc58-b2", "atc58-b3", "atc58-c", "atc58-e") * 2),
    ("atc58-a", {"outliers": "peirce", "low_tail": True, "crossing": "common-beta"}),
    ("atc58-u", {"median": 1, "beta": 0.4}),
    ("atc58-u", {"median": 1, "beta": 0.4, "to_failure": True}),
    ("cloud", {"threshold": 1, "bootstrap": 100}),
    ("msa", {"threshold": [1, 2], "bootstrap": 100}),
]
POSITIVE = st.sampled_from([0.1, 0.5, 1, 1, 1 + 1e-12, 1.5, 2, 3, 7, 1e-30, 1e30]) | st.floats(0.2, 5)
CELLS = {
    **dict.fromkeys(["im", "edp", "PID-1-1", "median", "lower", "ds1", "ds2"], POSITIVE),
    "n": st.sampled_from([4, 5, 40, 10**9]),
    **dict.fromkeys(["failures", "damage_state", "record", "expertise", "ds0"], st.integers(0, 4)),
    "failed": st.booleans(),
    "distress": st.sampled_from(["none", "minor", "imminent"]),
}
LAYOUTS = "im|im failed|im n failures|record im failed|im failed edp|edp distress|ds1 ds2|edp damage_state"
COLUMNS = st.sampled_from([*LAYOUTS.split("|"), "expertise median lower"]).map(str.split)


@st.composite
def draw_table(draw):
    names = draw(COLUMNS | COLUMNS | st.lists(st.sampled_from(list(CELLS)), min_size=1, max_size=4, unique=True))
    rows = draw(st.lists(st.tuples(*(CELLS[name] for name in names)), max_size=12))
    table = pd.DataFrame(rows, columns=names, dtype=object)
    if rows and draw(st.integers(0, 9)) == 5:
        table.iloc[0, -1] = draw(st.sampled_from([None, "", "x", -1, 0, np.inf, 1e308]))
    return table


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(METHODS), draw_table(), st.sampled_from([{}, {"hazard_slope": 2, "hazard_k0": 1e-4}]))
def test_any_table_fits_or_raises_input_error(method, table, hazard):
    try:
        result = fit(method[0], table, registry=REGISTRY, **method[1], **hazard)
    except InputError:
        return
    document = json.loads(result.to_json())
    for state in document.get("damage_states", [document]):
        assert state["median"] > 0
        assert state["beta"] > 0
        assert state.get("collapse_rate", 0) >= 0
    probabilities = result.probability([0, 1e-300, 1, 1e300])
    assert 0 <= probabilities[0] <= probabilities[1] <= probabilities[2] <= probabilities[3] <= 1
    assert "nan" not in result.summary()
