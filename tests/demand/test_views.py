"""The views of demand tables and demand models, and the weights of their warnings."""

import pandas as pd
from matplotlib.figure import Figure
from pytest import approx

from pbee.demand import read_demands
from pbee.testing import check_plugin
from pbee_plugins.demands.stripes import fit_stripes

ROWS = pd.DataFrame(
    [(im, 0, 0.01 * im * factor, 0.02 * im * factor) for im in (0.2, 1.0) for factor in (0.5, 1, 2)]
    + [(1.0, 1, None, None)],
    columns=["PGA", "collapsed", "PID-1-1", "PID-2-1"],
)
TABLE = read_demands(ROWS, "PGA")


def test_a_table_counts_its_analyses_and_collapses():
    assert "analyses: 7 at 2 levels of PGA; collapsed: 1" in repr(TABLE)
    assert TABLE.plot_names == ("peak_story_drift", "peak_story_drift_profile", "collapses")
    assert TABLE.plot("collapses", ax=Figure().subplots()).lines[0].get_ydata() == approx([0, 25])
    check_plugin("presenter", "demands", sample=TABLE)


def test_a_model_is_drawn_in_percent_where_the_drift_is_largest():
    axes = fit_stripes(TABLE).plot(ax=Figure().subplots())
    rows, median = axes.lines
    assert median.get_ydata() == approx(2 * median.get_xdata())
    assert (len(rows.get_xdata()), axes.get_ylabel()) == (6, "Peak story drift [%]")


def test_mixed_units_outweigh_an_unused_column():
    rows = ROWS.assign(**{"PFA-0-1 [m/s2]": 9 * ROWS["PGA"], "PFA-1-1": 1.5 * ROWS["PGA"], "by": "AB"})
    unit, unused = read_demands(rows, "PGA").warnings
    assert unit.weight > unused.weight
    assert "PFA-1-1 [m/s2]" in unit.advice
    assert "delete" in unused.advice


def test_an_unused_stripe_is_only_a_note_if_nearly_all_rows_collapse():
    def get_weight(collapses):
        top = pd.DataFrame([(2.0, 0, 0.03, 0.05)] + [(2.0, 1, None, None)] * collapses, columns=ROWS.columns)
        return fit_stripes(read_demands(pd.concat([ROWS, top]), "PGA")).warnings[0].weight

    assert (get_weight(1), get_weight(19)) == (0.1, None)
