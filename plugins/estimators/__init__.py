"""Fragility estimators: `pbee fit METHOD` and `[collapse] type`."""

from collections.abc import Iterator

from pbee.plugin import Estimator, Exporter, Presenter, hookimpl

_BAKER = "Baker (2015), Efficient analytical fragility function fitting using dynamic structural analysis"
_PORTER = "Porter, Kennedy and Bachman (2006), Developing fragility functions for building components for ATC-58"

_ESTIMATORS = [
    ("msa", "Failures counted at each intensity, by maximum likelihood", "msa:Msa", _BAKER),
    ("probit", "Failures counted at each intensity, by probit regression", "msa:Probit", _BAKER),
    ("logistic", "Failures counted at each intensity, by logistic regression", "msa:Logistic", _BAKER),
    ("least-squares", "Failures at each intensity, by least squares (biased)", "least_squares:LeastSquares", _BAKER),
    ("ida", "The intensity at which each record failed", "ida:Ida", _BAKER),
    ("truncated-ida", "Failure intensities, where some records never failed", "truncated_ida:TruncatedIda", _BAKER),
    ("cloud", "Demands from unscaled records, against a threshold", "cloud:Cloud", ""),
    ("ordinal", "The damage states of surveyed buildings, with one beta", "ordinal.estimator:Ordinal", ""),
    ("atc58-a", "The demand at which each specimen failed", "atc58_a:MethodA", _PORTER),
    ("atc58-b", "Peak demands, some specimens failed: a line through bins", "atc58_b:MethodB", _PORTER),
    ("atc58-b2", "Peak demands, some specimens failed: least squares", "atc58_b:MethodB2", _PORTER),
    ("atc58-b3", "Peak demands, some specimens failed: weighted bins", "atc58_b:MethodB3", _PORTER),
    ("atc58-c", "Peak demands, no specimen failed", "atc58_c:MethodC", _PORTER),
    ("atc58-d", "A calculated capacity", "atc58_d:MethodD", _PORTER),
    ("atc58-e", "Expert opinions", "atc58_e:MethodE", _PORTER),
    ("atc58-u", "An existing fragility and new observations", "atc58_u:MethodU", _PORTER),
    ("from-im", "Converts a lognormal fragility to another intensity measure", "from_im:FromIm", ""),
    ("from-normal", "Converts a normal fragility to a lognormal", "conversions:FromNormal", _PORTER),
    ("from-shifted", "Converts a shifted lognormal to a lognormal", "conversions:FromShifted", _PORTER),
    ("from-compound", "Converts a compound lognormal to a lognormal", "conversions:FromCompound", _PORTER),
]


@hookimpl
def pbee_estimators() -> Iterator[Estimator]:
    for name, summary, options, citation in _ESTIMATORS:
        yield Estimator(name, summary, f"{__name__}.{options}", citation)


@hookimpl
def pbee_exporters() -> Iterator[Presenter | Exporter]:
    yield Exporter(
        "nrml-fit",
        "The functions of a fit or a conversion, for OpenQuake",
        "pbee_plugins.vulnerability.nrml.models:NrmlFit",
        only_for=("fit", "fit-groups", "conversion"),
    )
    yield Presenter("fit", "A fitted fragility", f"{__name__}.views.fit:FitPresenter")
    yield Presenter("fit-groups", "A fit for each group of rows", f"{__name__}.views.groups:GroupsPresenter")
    views = "pbee_plugins.vulnerability.views"
    yield Presenter("conversion", "A conversion to another measure", f"{views}.conversion:ConversionPresenter")
    yield Exporter(
        "converted-library",
        "A converted component as a library",
        f"{views}.conversion:ConvertedLibrary",
        only_for=("conversion",),
    )
    yield Presenter("ranking", "A ranking of intensity measures", f"{views}.ranking:RankingPresenter")
    yield Presenter("fragility", "A fragility function", f"{__name__}.views.fit:FragilityPresenter")
    yield Presenter("plan", "The trials of an analysis strategy", f"{__name__}.views.plan:TrialsPresenter")
    yield Presenter("plan-search", "The best stripes for a budget", f"{__name__}.views.plan:SearchPresenter")
    yield Presenter("plan-next", "The stripe to analyse next", f"{__name__}.views.plan:NextStripePresenter")
