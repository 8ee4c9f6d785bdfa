"""Connects `[records]` with `[selection]`: takes the selected records, or checks its own against the target."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from pbee.analysis.records import Motion, MotionLoader, RecordsOptions
from pbee.analysis.running import Job
from pbee.cautions import ranked
from pbee.demand import DemandContext
from pbee.errors import InputError, located
from pbee.options import structure
from pbee.records import intensity_measure
from pbee.registry import Registry
from pbee.selection import Selection, Selector
from pbee.selection.options import CANDIDATE_KEYS
from pbee.text import format_count, listed


def load_selected_jobs(loader: MotionLoader) -> tuple[Selection, list[Job]]:
    """Select the records of `records.selection = true`, and return the analyses that they need.

    A pair is one motion in two directions, or with `records.pairs = false` two motions with the pair's scale factor.
    """
    options, context = loader.options, loader.context
    loader.validate_pairs()
    selector = Selector.load(context.study, context.registry, context.base, options.levels)
    selection = selector.select(prefers_pairs=bool(options.pairs))
    if selection.component == "single" and options.pairs:
        raise InputError("records.pairs = true, but selection.component is 'single': expected one for pairs")
    if ids := selection.missing_ids:
        directory = selector.options.directory
        state = f"= {str(directory)!r} lacks" if directory else "is missing: expected the files of"
        raise InputError(
            f"selection.directory {state} "
            f"{format_count(len(ids), 'selected record')} ({listed(map(str, ids), 8)}). A flatfile has no waveforms: "
            "run `pbee select`, download the ids of its download.txt, and unpack them into selection.directory",
            code="records-missing",
        )
    jobs = list[Job]()
    for stripe in selection.stripes:
        scaled = list(zip(stripe.motions, stripe.scale_factors.tolist(), strict=True))
        if options.pairs is False:
            scaled = [((record,), factor) for records, factor in scaled for record in records]
        motions = loader.create_motions([records for records, _ in scaled])
        jobs += [Job(motion, stripe.im, factor) for motion, (_, factor) in zip(motions, scaled, strict=True)]
    return selection, jobs


def check_motions(loader: MotionLoader, levels_by_motion: Mapping[Motion, Sequence[float]]) -> Selection:
    """Compare the section's own motions with the target. Those of an IDA are scaled to each stripe of [selection]."""
    options, context, measure = loader.options, loader.context, loader.measure
    if options.method == "cloud":
        raise InputError('[selection] checks records at stripes, but records.method = "cloud" has none: remove one')
    has_stripes = options.method == "stripes"
    stripes = sorted({level for levels in levels_by_motion.values() for level in levels})
    section = context.study.get("selection")
    if not has_stripes and isinstance(section, Mapping) and section.keys() & {"intensities", "return_periods"}:
        stripes = []
    selector = Selector.load(context.study, context.registry, context.base, stripes)
    with located("records"):
        motions_by_target = [
            [
                (motion.name, motion.records, measure.scale_factor(target.im, *motion.records))
                for motion, levels in levels_by_motion.items()
                if not has_stripes or target.im in levels
            ]
            for target in selector.targets
        ]
    return selector.check(motions_by_target, options.suite or "[records]")


def select_or_check(study: Mapping[str, Any], registry: Registry, base: Path, seed: int) -> Selection:
    """Return the selection of `study`, or the check of its [records] if [selection] has no candidates.

    `seed` is the study's, for motions that [records] simulates.
    """
    section = study.get("selection")
    options = structure(RecordsOptions, study["records"], "records", base) if "records" in study else None
    if options is None or options.selection or (isinstance(section, Mapping) and section.keys() & CANDIDATE_KEYS):
        selector = Selector.load(study, registry, base, options.levels if options else ())
        return selector.select(prefers_pairs=bool(options and options.pairs))
    with located("im"):
        measure = intensity_measure(study["im"], registry)
    context = DemandContext(im=measure.name, stories=1, registry=registry, study=study, base=base, seed=seed)
    loader = MotionLoader(options, measure, context)
    selection = check_motions(loader, loader.load())
    return attrs.evolve(selection, warnings=ranked(selection.warnings, loader.warnings))
