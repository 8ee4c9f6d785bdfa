"""Ground motions: readers of record files, record suites, and simulated motions."""

from collections.abc import Iterator

from pbee.plugin import GroundMotion, Presenter, RecordReader, RecordSuite, hookimpl


@hookimpl
def pbee_readers() -> Iterator[RecordReader]:
    yield RecordReader("at2", "PEER's AT2 files, with old and new headers", f"{__name__}.at2:At2")
    yield RecordReader("esm", "The ASCII files of ESM and ITACA", f"{__name__}.networks:Esm")
    yield RecordReader("knet", "The ASCII files of K-NET and KiK-net", f"{__name__}.networks:Knet")
    yield RecordReader("columns", "Acceleration alone or beside time, in any table", f"{__name__}.columns:Columns")


@hookimpl
def pbee_ground_motions() -> Iterator[GroundMotion | RecordSuite]:
    yield GroundMotion(
        "point-source",
        "Simulated motions with a single-corner spectrum, for western or eastern North America",
        f"{__name__}.point_source:PointSource",
        "Boore (2003), with the constants of Campbell (2003)",
    )
    yield GroundMotion(
        "specific-barrier",
        "Simulated motions from a rupture made of many small cracks; partly unconfirmed",
        f"{__name__}.specific_barrier:SpecificBarrier",
        "Halldorsson and Papageorgiou (2005)",
    )
    for name, summary, options in (
        ("far-field", "The 22 far-field pairs", "FarField"),
        ("near-field", "The 28 near-field pairs", "NearField"),
        ("near-field-pulse", "The 14 near-field pairs with a pulse", "Pulse"),
        ("near-field-no-pulse", "The 14 near-field pairs without a pulse", "NoPulse"),
    ):
        yield RecordSuite(f"fema-p695-{name}", summary, f"{__name__}.fema_p695:{options}", "FEMA P-695, appendix A")


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("im", "Intensity measures of records", f"{__name__}.views:MeasuredRecordsPresenter")
    yield Presenter("record", "An accelerogram", f"{__name__}.views:RecordPresenter")
