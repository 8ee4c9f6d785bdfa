"""Validates `[selection]`, and selects records for its targets or checks a suite against them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, cast

import attrs
import numpy as np

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.cautions import SMALL, caution, note, ranked
from pbee.errors import InputError, Problems, format_value, located
from pbee.hazard import HazardCurve, hazard_curve
from pbee.names import im_name, split_im
from pbee.options import get_option_fields, split_section, structure
from pbee.plugin import TargetSpectrum
from pbee.records import Record
from pbee.records.spectral import get_spectral_periods
from pbee.registry import Registry
from pbee.report.formatting import im_amount
from pbee.selection.candidates import Candidates, Component, read_flatfile
from pbee.selection.diagnostics import diagnose_hazard, diagnose_stripes
from pbee.selection.downloads import Downloads
from pbee.selection.filters import apply_filters
from pbee.selection.options import DEFAULT_TARGET, SelectionOptions
from pbee.selection.scaling import Choice, choose_records
from pbee.selection.site_hazard import read_site_curves
from pbee.selection.sources import load_waveform_candidates
from pbee.selection.suites import Selection, StripeSuite
from pbee.selection.target import Target, TargetContext
from pbee.text import format_count, listed

DEFAULT_COUNT = 40
_ROTATED_MEASURES = ("RotD50", "RotD100")

type ScaledMotions = Sequence[tuple[str, tuple[Record, ...], float]]
"""The name, the one or two records, and the scale factor of each motion at a stripe."""


@attrs.frozen
class _TargetAdapter:
    compute_targets: Any
    default_count: int = DEFAULT_COUNT


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Selector:
    """A validated `[selection]` with the target of each stripe."""

    options: SelectionOptions
    context: TargetContext
    targets: Sequence[Target]
    count: int

    @classmethod
    def load(
        cls, study: Mapping[str, Any], registry: Registry, base: Path = Path(), stripes: Sequence[float] = ()
    ) -> Selector:
        """Read `[selection]` and any `[hazard]`, and compute the targets. `stripes` are those of [records]."""
        section, problems = study.get("selection"), Problems()
        if not isinstance(section, Mapping):
            actual = "there is none" if section is None else f"got {format_value(section)}"
            raise InputError(f"expected a section [selection], with a target spectrum; {actual}")
        common_keys, target_keys = split_section(SelectionOptions, section)
        with problems.gather():
            options = structure(SelectionOptions, common_keys, "selection", base)
        with problems.gather():
            target_keys = {"type": DEFAULT_TARGET, **target_keys}
            plugin = registry.create(
                TargetSpectrum, target_keys, "selection", base, get_option_fields(SelectionOptions)
            )
        with problems.gather():
            im = im_name(study["im"])
            im_periods, hazard_section = get_spectral_periods(im, registry), study.get("hazard")
            hazard = hazard_curve(hazard_section, im, registry, base) if hazard_section else None
        problems.raise_any()
        context = TargetContext(
            im=im,
            im_periods=im_periods,
            intensities=_list_intensities(options, hazard, stripes),
            declared_periods=options.periods and tuple(sorted(options.periods)),
            hazard=hazard,
            curves=read_site_curves(options.hazard_curves, hazard_section, registry, base),
            study=study,
            registry=registry,
            base=base,
            seed=options.seed,
        )
        model = adapt(_TargetAdapter, plugin)
        targets = sorted(model.compute_targets(context), key=lambda target: target.im)
        if not targets or any(not np.array_equal(target.periods, targets[0].periods) for target in targets):
            raise InputError(f"selection.type = {target_keys['type']!r}: expected targets that share their periods")
        return cls(options=options, context=context, targets=targets, count=options.count or model.default_count)

    @cached_property
    def _matched_periods(self) -> Floats:
        return np.union1d(self.targets[0].periods, self.context.im_periods)

    @cached_property
    def _periods(self) -> Floats:
        """The periods of all spectra: the matched ones, and those of the site's curves up to the longest of them."""
        longest = self._matched_periods.max()
        return np.union1d(self._matched_periods, [period for period in self.context.curves if period <= longest])

    def select(self, prefers_pairs: bool = False) -> Selection:
        """Choose and scale the records of each stripe. With `prefers_pairs`, waveforms are pairs by default."""
        options, context, problems, choices = self.options, self.context, Problems(), list[Choice]()
        candidates = self._load_candidates(prefers_pairs)
        downloads = Downloads(candidates, options, context.registry)
        spectra = candidates.interpolate_spectra(self._periods)

        def get_spectra(periods: Floats) -> Floats:
            return spectra[:, np.searchsorted(self._periods, periods)]

        eligible = apply_filters(
            candidates, get_spectra(self._matched_periods), self._matched_periods, options, downloads
        )
        intensities = np.exp(np.log(get_spectra(context.im_periods)).mean(axis=1))
        target_spectra = get_spectra(self.targets[0].periods)
        for target in self.targets:
            location = "" if len(eligible.indices) < self.count else f" at {im_amount(context.im, target.im)}"
            with problems.gather(f"selection{location}"):
                choices.append(choose_records(target, target_spectra, intensities, eligible, self.count, options))
        problems.raise_any()
        indices = sorted({index for choice in choices for index in choice.indices.tolist()})
        if candidates.motions:
            motions = {index: candidates.motions[index] for index in indices}
        else:
            motions = downloads.load_motions(indices, self._matched_periods)
        stripes = [
            StripeSuite(
                target=target,
                ids=[candidates.ids[index] for index in choice.indices],
                scale_factors=choice.scale_factors,
                periods=self._periods,
                spectra=choice.scale_factors[:, None] * spectra[choice.indices],
                metadata=candidates.list_metadata(choice.indices),
                motions=[motions.get(index, ()) for index in choice.indices.tolist()],
                candidate_count=choice.candidate_count,
            )
            for target, choice in zip(self.targets, choices, strict=True)
        ]
        missing_ids = [candidates.ids[index] for index in indices if index not in motions]
        warnings = ranked(
            candidates.warnings,
            eligible.warnings,
            (warning for motion in motions.values() for record in motion for warning in record.warnings),
            diagnose_stripes(stripes, context.im, "add candidates, relax a filter or max_scale_factor, or lower count"),
            self._diagnose_selection(candidates, missing_ids),
        )
        return self._build_selection(
            candidates,
            stripes,
            warnings,
            is_selected=True,
            source=PurePath(candidates.source).name,
            filter_counts=eligible.counts,
            missing_ids=missing_ids,
            download_advice=candidates.download_advice,
        )

    def check(self, motions_by_target: Sequence[ScaledMotions], source: str) -> Selection:
        """Compare the scaled motions of each of `targets` with it. `source` names the suite."""
        motions = {name: records for scaled in motions_by_target for name, records, _ in scaled}
        is_pair = len(next(iter(motions.values()))) == 2
        component = self._get_declared_component() or ("geometric-mean" if is_pair else "single")
        if is_pair == (component == "single"):
            raise InputError(
                f"selection.component = {component!r}: expected records.pairs = {str(not is_pair).lower()}"
            )
        candidates = Candidates.from_motions(list(motions), list(motions.values()), self._periods, component)
        index_by_name, stripes = {name: index for index, name in enumerate(motions)}, []
        for target, scaled in zip(self.targets, motions_by_target, strict=True):
            names, records, factors = zip(*scaled, strict=True)
            indices = np.array([index_by_name[name] for name in names])
            stripes.append(
                StripeSuite(
                    target=target,
                    ids=names,
                    scale_factors=np.array(factors),
                    periods=self._periods,
                    spectra=np.array(factors)[:, None] * candidates.spectra[indices],
                    metadata=candidates.list_metadata(indices),
                    motions=records,
                )
            )
        advice = "select records for each stripe: give [selection] candidates, and set records.selection = true"
        warnings = ranked(diagnose_stripes(stripes, self.context.im, advice))
        return self._build_selection(candidates, stripes, warnings, is_selected=False, source=source)

    def _build_selection(
        self, candidates: Candidates, stripes: Sequence[StripeSuite], warnings: tuple[str, ...], **fields: Any
    ) -> Selection:
        context = self.context
        has_rule = self.targets[0].min_mean_ratio is not None
        if candidates.component == "RotD100" and not (has_rule or context.im.startswith("RotD100")):
            raise InputError(
                f"selection: the spectra are RotD100, which is larger than {context.im}: expected RotD50 or the "
                "geometric mean, unless the target is a design spectrum"
            )
        selection = Selection(
            im=context.im,
            im_periods=context.im_periods,
            component=candidates.component,
            stripes=stripes,
            hazard=context.hazard,
            curves=context.curves,
            seed=context.seed,
            warnings=ranked(warnings, *(target.warnings for target in self.targets)),
            **fields,
        )
        return attrs.evolve(selection, warnings=ranked(selection.warnings, diagnose_hazard(selection)))

    def _get_declared_component(self) -> Component | None:
        """Return the component that `selection.component` or a rotated measure sets."""
        name, component = split_im(self.context.im)[0], self.options.component
        if name not in _ROTATED_MEASURES:
            return component
        if component not in (None, name):
            raise InputError(f"selection.component = {component!r}: expected {name!r}, as im is {self.context.im}")
        return cast(Component, name)

    def _load_candidates(self, prefers_pairs: bool) -> Candidates:
        options, component = self.options, self._get_declared_component()
        if isinstance(options.flatfile, Candidates):
            options.flatfile.validate_component(component)
            return options.flatfile
        if options.flatfile is not None:
            with located("selection.flatfile"):
                return read_flatfile(options.flatfile, component=component, registry=self.context.registry)
        if not options.has_candidates:
            raise InputError("selection: no candidates; expected flatfile, directory, files, suite or simulated")
        component = component or ("geometric-mean" if prefers_pairs else "single")
        return load_waveform_candidates(options, self.context, self._periods, component)

    def _diagnose_selection(self, candidates: Candidates, missing_ids: Sequence[int | str]) -> Iterator[str]:
        im, directory = self.context.im, self.options.directory
        if candidates.component in _ROTATED_MEASURES and not im.startswith(candidates.component):
            text = f"{im} is taken as that of the {candidates.component} spectrum, to which each pair is scaled"
            yield note(text, "measure-is-rotated")
        if missing_ids and directory:
            message = f"{directory} lacks {format_count(len(missing_ids), 'selected record')}: "
            message += listed(map(str, missing_ids), 8)
            yield caution(message, "download those in download.txt, or set downloaded_only", SMALL, "records-missing")


def _list_intensities(
    options: SelectionOptions, hazard: HazardCurve | None, stripes: Sequence[float]
) -> tuple[float, ...]:
    """Return the stripes in ascending order. Those of return periods are rounded to three figures."""
    intensities, key = options.intensities, "intensities"
    if options.return_periods:
        if hazard is None:
            raise InputError("selection.return_periods: expected a [hazard], which gives their intensities")
        levels = {years: hazard.intensity(1 / years) for years in options.return_periods}
        if outside := [f"{years:g}" for years, level in levels.items() if not level]:
            raise InputError(
                f"selection.return_periods = {listed(outside)}: expected one that the hazard curve reaches"
            )
        intensities, key = tuple({float(f"{level:.3g}") for level in levels.values()}), "return_periods"
    if intensities and stripes and sorted(intensities) != sorted(stripes):
        raise InputError(
            f"selection.{key} gives the stripes {sorted(intensities)}, but [records] has {sorted(stripes)}: expected "
            "them in one of the two sections"
        )
    return tuple(sorted(intensities or stripes))
