import pytest

from pbee import InputError, units
from pbee.names import Edp, im_name, same_im


@pytest.mark.parametrize("text", ["Sa(1)", "SA_1.0", "SA1P0", "sa(1.00 s)", " SA(T=1) "])
def test_spellings_of_spectral_acceleration(text):
    assert im_name(text) == "SA(1.0)"


def test_other_periods_and_measures_differ():
    assert same_im("avgsa(0.5, 1, 2)", "AvgSA(0.5,1.0,2.0)")
    assert not same_im("SA(1.0)", "SA(1.13)")
    assert not same_im("SA(1.0)", "RotD50(1.0)")


@pytest.mark.parametrize(
    ("text", "edp"),
    [("1-PFA-0-2", ("PFA", 0, 2)), ("idr-3-1", ("PID", 3, 1)), ("1-SA_1.13-0-1", ("SA_1.13", 0, 1)), ("record", None)],
)
def test_demand_names(text, edp):
    assert Edp.parse(text) == edp


@pytest.mark.parametrize(
    ("unit", "to", "factor"),
    [
        ("inps2", "g", 1 / 386.0886),
        ("m/s²", "gal", 100),
        ("%", "rad", 0.01),
        ("SF", "m2", 0.09290304),
        ("cm/sec", "mps", 0.01),
    ],
)
def test_unit_factors(unit, to, factor):
    assert units.factor(unit, to) == pytest.approx(factor)


def test_units_of_another_dimension_are_rejected():
    with pytest.raises(InputError, match="measures velocity"):
        units.factor("m/s", "g")
