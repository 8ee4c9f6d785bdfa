"""The summary, tables and report of selected or checked records."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee import report
from pbee.io import csv_text
from pbee.report import Chart, Fold, Grid, Headline, Report, Section, im_amount, text_table
from pbee.selection import Selection, StripeSuite
from pbee.selection.suites import RETURN_PERIODS
from pbee.studies import StudyResult
from pbee.text import format_count, percent
from pbee_plugins.selection import plots

if TYPE_CHECKING:
    from pbee.report import Plot
    from pbee.studies.selection import SelectionResult

type Rows = tuple[list[str], list[list[Any]]]

_METADATA_COLUMNS = ("earthquake", "station", "magnitude", "distance [km]", "vs30 [m/s]")
_MAX_PRINTED_RECORDS = 50
_COMPONENT_TEXTS = {
    "single": "Each record is one horizontal component.",
    "geometric-mean": "A pair's spectrum is the geometric mean of its components'.",
    "RotD50": "A pair's spectrum is RotD50.",
    "RotD100": "A pair's spectrum is RotD100.",
}


class SelectionPresenter:
    def summary(self, result: SelectionResult) -> str:
        parts = [result.name, _describe_selection(result), text_table(*_format_stripes(result))]
        if result.implied_hazard:
            parts += [f"{_describe_hazard(result)}\n{text_table(*_format_hazard(result))}"]
        if result.is_selected and len(result.stripes) == 1 and len(result.stripes[0].ids) <= _MAX_PRINTED_RECORDS:
            parts.append(text_table(*_format_records(result.stripes[0])))
        if result.missing_ids:
            parts.append(f"To download: {format_count(len(result.missing_ids), 'record')}, listed in download.txt.")
        return "\n\n".join(parts)

    def tables(self, selection: Selection) -> dict[str, Callable[[Selection], Rows]]:
        tables = {"records": _tabulate_records, "stripes": _tabulate_stripes, "spectra": _tabulate_spectra}
        return tables | ({"implied_hazard": _tabulate_hazard} if selection.implied_hazard else {})

    def table_files(self, selection: Selection) -> dict[str, str]:
        files = {f"{name}.csv": csv_text(*tabulate(selection)) for name, tabulate in self.tables(selection).items()}
        return files | ({"download.txt": _format_download_ids(selection) + "\n"} if selection.missing_ids else {})

    def plots(self, selection: Selection) -> dict[str, Plot]:
        """The plot "spectra" is that of the strongest stripe, and "spectra-1" that of the weakest."""
        stripes = selection.stripes
        by_name: dict[str, Plot] = {"spectra": partial(plots.plot_stripe, selection, stripes[-1])}
        by_name |= {f"spectra-{n}": partial(plots.plot_stripe, selection, s) for n, s in enumerate(stripes, 1)}
        by_name["ratios"] = partial(plots.plot_ratios, selection)
        if selection.implied_hazard:
            by_name["hazard"] = partial(plots.plot_implied_hazard, selection)
        if any(None not in (item["magnitude"], item["distance"]) for stripe in stripes for item in stripe.metadata):
            by_name["earthquakes"] = partial(plots.plot_earthquakes, stripes)
        return by_name

    def sections(self, selection: Selection) -> list[Section]:
        """Return one section, for the report of a building or of its analyses."""
        by_name = self.plots(selection)
        blocks: list[Any] = [_describe_selection(selection), *_list_check_blocks(selection, by_name)]
        blocks.append(Fold("The spectra at each stripe", _draw_stripes(selection, by_name)))
        return [Section("Records against the hazard", blocks)]

    def overview(self, result: Selection) -> Report:
        return Report(
            title=result.name if isinstance(result, StudyResult) else "Records",
            subtitle="Record selection" if result.is_selected else "Check of a record suite",
            lead=_describe_selection(result),
            headlines=list(_list_headlines(result)),
            warnings=result.warnings,
            sections=[Section("Stripes", [Grid(*_format_stripes(result))])],
        )

    def report(self, result: SelectionResult) -> Report:
        by_name = self.plots(result)
        records: list[Any] = [report.chart_of(by_name["earthquakes"])] if "earthquakes" in by_name else []
        records += [Fold(im_amount(result.im, s.im), [Grid(*_format_records(s))]) for s in result.stripes]
        sections = [
            Section("Match with the target", _list_check_blocks(result, by_name)),
            Section("Spectra at each stripe", _draw_stripes(result, by_name)),
            Section("Records", records),
        ]
        if result.missing_ids:
            advice = f"{result.download_advice} Unpack them into selection.directory."
            sections.append(Section("Records to download", [advice, _format_download_ids(result)]))
        if result.filter_counts:
            grid = Grid(["filter", "candidates left"], list(result.filter_counts.items()))
            sections.append(Section("Filters", [grid], folded=True))
        return attrs.evolve(self.overview(result), sections=[*sections, *report.reading_sections(result.provenance)])


def _describe_selection(selection: Selection) -> str:
    target = selection.stripes[0].target.description
    sentences = [selection.description, target and f"The target is {target}.", _COMPONENT_TEXTS[selection.component]]
    return " ".join(filter(None, sentences))


def _describe_hazard(selection: Selection) -> str:
    reference = "the site's curves" if selection.implied_hazard[0].is_site_curve else "that of the targets"
    return f"The hazard that the records imply, against {reference}, in g:"


def _list_headlines(selection: Selection) -> list[Headline]:
    stripes, headlines = selection.stripes, []
    if stripes[0].target.min_mean_ratio is not None:
        ratio = min(stripe.mean_ratio.min() for stripe in stripes)
        required = f"{percent(stripes[0].target.min_mean_ratio)} is required"
        headlines.append(Headline("Lowest mean over target", percent(ratio), required))
    else:
        for key, label in (("median", "median"), ("beta", "dispersion")):
            if errors := [(error, stripe.im) for stripe in stripes if (error := stripe.errors[key]) is not None]:
                error, im = max(errors)
                headlines.append(Headline(f"Largest error in {label}", percent(error), im_amount(selection.im, im)))
    return [*headlines, Headline("Largest scale factor", f"{max(s.scale_factors.max() for s in stripes):.3g}")]


def _list_check_blocks(selection: Selection, by_name: dict[str, Plot]) -> list[Grid | Chart]:
    caption = "An error is the largest relative one over the periods."
    blocks: list[Grid | Chart] = [Grid(*_format_stripes(selection), caption), report.chart_of(by_name["ratios"])]
    if selection.implied_hazard:
        blocks += [report.chart_of(by_name["hazard"]), Grid(*_format_hazard(selection), _describe_hazard(selection))]
    return blocks


def _draw_stripes(selection: Selection, by_name: dict[str, Plot]) -> list[Chart]:
    return [report.chart_of(by_name[f"spectra-{number}"]) for number in range(1, len(selection.stripes) + 1)]


def _format_download_ids(selection: Selection) -> str:
    """Return the ids with commas between them, as PEER's search form takes them."""
    return ", ".join(map(str, selection.missing_ids))


def _drop_empty_columns(columns: list[str], rows: list[list[Any]]) -> Rows:
    indices = [index for index in range(len(columns)) if any(row[index] is not None for row in rows)]
    return [columns[index] for index in indices], [[row[index] for index in indices] for row in rows]


def _compute_return_period(selection: Selection, stripe: StripeSuite) -> float | None:
    rate = float(selection.hazard.rate(stripe.im)) if selection.hazard else 0
    return 1 / rate if rate else None


def _format_stripes(selection: Selection) -> Rows:
    rows = []
    for stripe in selection.stripes:
        details, factors, has_rule = stripe.target.details, stripe.scale_factors, stripe.target.min_mean_ratio
        errors = [None if error is None or has_rule else percent(error) for error in stripe.errors.values()]
        rows.append(
            [
                stripe.im,
                _compute_return_period(selection, stripe),
                *(details.get(key) for key in ("magnitude", "distance")),
                round(details["epsilon"], 2) if "epsilon" in details else None,
                stripe.candidate_count,
                f"{factors.min():.2g} to {factors.max():.2g}",
                *errors,
                percent(stripe.mean_ratio.min()) if has_rule else None,
            ]
        )
    columns = [f"{selection.im} [g]", "years", "M", "R [km]", "epsilon", "candidates", "scale factors"]
    return _drop_empty_columns([*columns, "median error", "beta error", "lowest mean / target"], rows)


def _format_records(stripe: StripeSuite) -> Rows:
    records = zip(stripe.ids, stripe.scale_factors.tolist(), stripe.metadata, strict=True)
    rows = [[str(id), factor, *metadata.values()] for id, factor, metadata in records]
    return _drop_empty_columns(["id", "scale factor", *_METADATA_COLUMNS], rows)


def _format_hazard(selection: Selection) -> Rows:
    reference = "site" if selection.implied_hazard[0].is_site_curve else "targets"
    columns = [label for years in RETURN_PERIODS for label in (f"records, {years:,} years", reference, "ratio")]
    rows = []
    for curve in selection.implied_hazard:
        pairs = [curve.find_levels(years) for years in RETURN_PERIODS]
        values = [value for records, site in pairs for value in (records, site, round(records / site, 2))]
        rows.append([plots.format_period(curve.period), *values])
    return ["measure", *columns], rows


def _tabulate_records(selection: Selection) -> Rows:
    rows = [
        [stripe.im, id, factor, *metadata.values(), *_list_files(motion)]
        for stripe in selection.stripes
        for id, factor, metadata, motion in zip(
            stripe.ids, stripe.scale_factors.tolist(), stripe.metadata, stripe.motions, strict=True
        )
    ]
    return ["im", "id", "scale_factor", *_METADATA_COLUMNS, "file_1", "file_2"], rows


def _list_files(motion: tuple[Any, ...]) -> list[str | None]:
    return [*(record.metadata.get("file") for record in motion), None, None][:2]


def _tabulate_stripes(selection: Selection) -> Rows:
    columns = ["im", "return_period", "records", "candidates", "max_scale_factor", "median_error", "beta_error"]
    return columns, [
        [
            stripe.im,
            _compute_return_period(selection, stripe),
            len(stripe.ids),
            stripe.candidate_count,
            stripe.scale_factors.max(),
            *stripe.errors.values(),
        ]
        for stripe in selection.stripes
    ]


def _tabulate_spectra(selection: Selection) -> Rows:
    rows: list[list[Any]] = []
    for stripe in selection.stripes:
        target = stripe.target
        values = [stripe.im, target.periods, target.median, target.beta, stripe.median, stripe.beta]
        values.append(stripe.mean_ratio * target.median)
        rows += np.column_stack(np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in values))).tolist()
    return ["im", "period [s]", "target_median [g]", "target_beta", "median [g]", "beta", "mean [g]"], rows


def _tabulate_hazard(selection: Selection) -> Rows:
    reference = "site_rate" if selection.implied_hazard[0].is_site_curve else "target_rate"
    return ["period [s]", "SA [g]", "implied_rate", reference], [
        [curve.period, *values]
        for curve in selection.implied_hazard
        for values in np.column_stack([curve.levels, curve.rates, curve.reference_rates])[::3].tolist()
    ]
