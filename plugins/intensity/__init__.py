"""Intensity measures: `im = "SA(1.0)"`."""

from collections.abc import Iterator

from pbee.plugin import IntensityMeasure, hookimpl

_MEASURES = (
    ("PGA", "Peak ground acceleration, in g", "time_series:PeakAcceleration"),
    ("PGV", "Peak ground velocity, in cm/s", "time_series:PeakVelocity"),
    ("SA", "Pseudo-acceleration at a period, in g: SA(1.0)", "spectral:SpectralAcceleration"),
    (
        "AvgSA",
        "Geometric mean of SA, in g: AvgSA(0.5,1,2) or AvgSA(from=0.2,to=3,count=10)",
        "spectral:AverageSpectralAcceleration",
    ),
    ("RotD50", "Median SA of a pair over all directions, in g: RotD50(1.0)", "spectral:RotD50"),
    ("RotD100", "Largest SA of a pair over all directions, in g: RotD100(1.0)", "spectral:RotD100"),
    ("Arias", "Arias intensity, in m/s", "time_series:Arias"),
    ("CAV", "Cumulative absolute velocity, in g·s", "time_series:AbsoluteVelocity"),
    ("Duration", "Significant duration, in s: Duration or Duration(5%,75%)", "time_series:Duration"),
    ("D5-95", "Significant duration from 5% to 95% of Arias intensity, in s", "time_series:Duration"),
    ("D5-75", "Significant duration from 5% to 75% of Arias intensity, in s", "time_series:ShortDuration"),
    ("MR", "The vector of moment magnitude and hypocentral distance in km", "magnitude_distance:MagnitudeDistance"),
)


@hookimpl
def pbee_intensity_measures() -> Iterator[IntensityMeasure]:
    for name, summary, options in _MEASURES:
        yield IntensityMeasure(name, summary, f"{__name__}.{options}")
