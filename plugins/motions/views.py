"""Presenters of a record and of the intensity measures of records, with plots of their response spectra."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from pbee import report
from pbee.arrays import Floats
from pbee.cautions import find_diagnostics
from pbee.io import csv_text
from pbee.records import MeasuredRecords, Record, response_spectrum
from pbee.records.file import DEFAULT_APPLIED
from pbee.report import COLOR_OF, Grid, Report, Section, series_colors, text_table, with_assumptions
from pbee.text import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_PERIODS = np.geomspace(0.01, 10, 121)
_MAX_OVERVIEW_ROWS = 10
_MAX_LABELLED_SPECTRA, _MAX_PLOTTED_SPECTRA = 6, 100
# A result's table and its plot show the same spectra.
_SPECTRA: WeakKeyDictionary[Record, Floats] = WeakKeyDictionary()


class RecordPresenter:
    def summary(self, record: Record) -> str:
        return repr(record)

    def plots(self, record: Record) -> dict[str, Plot]:
        return {"acceleration": partial(_plot_acceleration, record), "spectrum": partial(_plot_spectra, [record])}


class MeasuredRecordsPresenter:
    def summary(self, result: MeasuredRecords) -> str:
        summary = "\n\n".join([text_table(*_build_table(result)), *_describe_units(result)])
        # The notes name the records that are assumed to be in g, and the user knows the options.
        readings = [record.reading for record in _list_records(result) if record.reading]
        reports = []
        for reading in dict.fromkeys(readings):
            defaults = find_diagnostics(reading.assumed, DEFAULT_APPLIED)
            reports.append(attrs.evolve(reading, assumed=[text for text in reading.assumed if text not in defaults]))
        return with_assumptions(summary, {"readings": [reading.to_dict() for reading in reports]})

    def tables(self, result: MeasuredRecords) -> dict[str, Callable[[MeasuredRecords], Any]]:
        return {"values": partial(_build_table, with_units=False)}

    def table_files(self, result: MeasuredRecords) -> dict[str, str]:
        records = _list_records(result)
        columns = ["period [s]", *(f"{record.name} [g]" for record in records)]
        rows = np.column_stack([_PERIODS, *_compute_spectra(records)]).tolist()
        return {"measures.csv": csv_text(*_build_table(result)), "spectra.csv": csv_text(columns, rows)}

    def overview(self, result: MeasuredRecords) -> Report:
        columns, rows = _build_table(result)
        caption = f"The first {_MAX_OVERVIEW_ROWS} of {len(rows):,}; .to_frame() has all."
        grid = Grid(columns, rows[:_MAX_OVERVIEW_ROWS], caption if len(rows) > _MAX_OVERVIEW_ROWS else "")
        lead, sections = " ".join(_describe_units(result)), [Section("Records", [grid])]
        return Report(title="Intensity measures", lead=lead, warnings=result.warnings, sections=sections)

    def plots(self, result: MeasuredRecords) -> dict[str, Plot]:
        return {"spectra": partial(_plot_spectra, _list_records(result))}

    def plot_files(self, result: MeasuredRecords) -> dict[str, bytes]:
        with report.figure() as figure:
            _plot_spectra(_list_records(result), figure.subplots())
        return {"spectra.svg": report.picture(figure)}


def _list_records(result: MeasuredRecords) -> list[Record]:
    return [record for motion in result.motions for record in motion]


def _compute_spectra(records: Sequence[Record]) -> Floats:
    """Return the 5%-damped pseudo-acceleration in g, as [record, period]."""
    for record in records:
        if record not in _SPECTRA:
            _SPECTRA[record] = response_spectrum(record, _PERIODS)
    return np.array([_SPECTRA[record] for record in records])


def _describe_units(result: MeasuredRecords) -> list[str]:
    """Return paragraphs on the records whose unit was assumed, and on those that were converted."""
    names = defaultdict(list)
    for record in _list_records(result):
        if (unit := record.metadata.get("unit", "g")).casefold() != "g":
            names[unit].append(record.name)
    conversions = " ".join(f"Read in {unit}: {listed(names[unit])}." for unit in names)
    return [*result.notes, conversions] if conversions else result.notes


def _build_table(result: MeasuredRecords, *, with_units: bool = True) -> tuple[list[str], list[list[Any]]]:
    columns = ["record", "dt [s]" if with_units else "dt"]
    for name, measure in result.measures.items():
        columns += measure.components or [f"{name} [{measure.unit}]" if with_units and measure.unit else name]
    rows: list[list[Any]] = []
    for motion, values in zip(result.motions, result.values, strict=True):
        rows.append([" + ".join(record.name for record in motion), motion[0].dt])
        for value in values.values():
            rows[-1] += value.values() if isinstance(value, dict) else [value]
    return columns, rows


def _plot_acceleration(record: Record, axes: Axes) -> str:
    times = record.dt * np.arange(len(record.acceleration))
    axes.plot(times, record.acceleration, color=COLOR_OF["estimate"], linewidth=0.6)
    axes.set(xlabel="Time [s]", ylabel="Acceleration [g]", xlim=(0, record.duration))
    return f"The ground acceleration of {record.name}."


def _plot_spectra(records: Sequence[Record], axes: Axes) -> str:
    """Plot a few spectra with their names, and many as `plot_spectra_band` does."""
    if len(records) > _MAX_LABELLED_SPECTRA:
        return plot_spectra_band(records, {}, axes)
    colors = series_colors(len(records)) if len(records) > 1 else [COLOR_OF["estimate"]]
    for record, values, color in zip(records, _compute_spectra(records), colors, strict=True):
        label = name if len(name := record.name) <= 40 else f"{name[:12]}…{name[-27:]}"
        # A label that starts with an underscore would be left out.
        axes.loglog(_PERIODS, values, color=color, linewidth=1.3, label=f" {label}")
    return _label_spectra(axes)


def plot_spectra_band(records: Sequence[Record], marks: Mapping[str, float], axes: Axes) -> str:
    """Plot the spectra in grey, under their median and percentiles. `marks` holds periods in s by their labels."""
    values, color = _compute_spectra(records), COLOR_OF["estimate"]
    axes.loglog(_PERIODS, values[:_MAX_PLOTTED_SPECTRA].T, color=COLOR_OF["other"], linewidth=0.6)[0].set_label(
        "Records"
    )
    low, median, high = np.percentile(values, [16, 50, 84], axis=0)
    axes.loglog(_PERIODS, median, color=color, label=f"Median of {len(records)}")
    if len(records) > _MAX_LABELLED_SPECTRA:
        bands = axes.loglog(_PERIODS, np.transpose([low, high]), "--", color=color, linewidth=1.1)
        bands[0].set_label("16th and 84th percentiles")
    visible = {name: period for name, period in marks.items() if _PERIODS[0] <= period <= _PERIODS[-1]}
    for name, period in visible.items():
        axes.axvline(period, color=color, linewidth=0.8, linestyle=":")
        axes.text(period, 1.01, name, ha="center", transform=axes.get_xaxis_transform())
    caption = _label_spectra(axes)
    return f"{caption} Dotted lines mark the structure's longest periods." if visible else caption


def _label_spectra(axes: Axes) -> str:
    axes.legend(loc="lower left")
    axes.set(xlabel="Period [s]", ylabel="SA, 5% damping [g]", xlim=(_PERIODS[0], _PERIODS[-1]))
    return "The records' spectra, before any scaling."
