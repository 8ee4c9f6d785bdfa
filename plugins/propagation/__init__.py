"""Propagators: `[class] type`."""

from collections.abc import Iterator

from pbee.plugin import Propagator, hookimpl

_GEM = "Vamvatsikos and Porter, Tall building analytical seismic vulnerability functions for GEM"


@hookimpl
def pbee_propagators() -> Iterator[Propagator]:
    for name, summary, options in (
        ("moment-matching", "A star of 2k + 1 buildings that has the features' moments", "star:MomentMatching"),
        ("subclasses", "One building for each subclass, with its weight", "subclasses:Subclasses"),
        ("three-buildings", "Three equally weighted buildings", "three_buildings:ThreeBuildings"),
        ("one-building", "One building's mean, with the dispersion of Hazus or of Silva", "one_building:OneBuilding"),
        ("fosm", "First-order second-moment expansion about the central building", "fosm:FirstOrder"),
        ("monte-carlo", "Buildings drawn at random", "sampling:MonteCarlo"),
        ("latin-hypercube", "Buildings drawn one from each stratum of every feature", "sampling:LatinHypercube"),
    ):
        yield Propagator(name, summary, f"{__name__}.{options}", _GEM)
    yield Propagator(
        "curves", "One building for each capacity curve of a file", f"{__name__}.subclasses:CapacityCurves"
    )
