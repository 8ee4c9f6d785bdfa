"""Flattens the parts of an exposure into the arrays that the kernels take."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pbee.arrays import Floats, Ints
from pbee.names import im_name
from pbee.vulnerability import VulnerabilityFunction
from pbee_plugins.portfolio import kernels
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.kernels import Cells, Distributions, MeanTables, Policies, Rows
from pbee_plugins.portfolio.parts import ExposureParts, LossParts

# Above this many rows, the uninsured assets of one site, mixture and set of labels are drawn as one row.
MAX_SEPARATE_ROW_COUNT = 20_000
_GUIDE_ENTRIES_PER_LEVEL = 3

_FORMS = {"lognormal": kernels.LOGNORMAL, "beta": kernels.BETA, "discrete": kernels.DISCRETE}


class DrawInputs(NamedTuple):
    """The arguments of `add_drawn_losses` that all chunks share, and each policy's asset."""

    distributions: Distributions
    rows: Rows
    policies: Policies
    policy_assets: Ints
    label_count: int


def build_mean_tables(
    parts: ExposureParts[Any], curves: Sequence[tuple[str, Floats, Floats]], measures: Sequence[str]
) -> MeanTables:
    """`curves` has each function's intensity measure, its levels, and its means as [level, column]."""
    ims, levels, means = zip(*curves, strict=True)
    column_count = max(values.shape[1] for values in means)
    padded_means = [np.pad(values, ((0, 0), (0, column_count - values.shape[1]))) for values in means]
    starts = _compute_starts(list(map(len, levels)))
    origins, shifts, guides = zip(*map(_build_guide, levels), strict=True)
    return MeanTables(
        column_count=column_count,
        kind=_to_indices(parts.function_kinds),
        measure=_to_indices([measures.index(im_name(im)) for im in ims]),
        start=starts,
        levels=np.concatenate(levels),
        means=np.concatenate(padded_means).ravel(),
        guide_origin=np.array(origins),
        guide_shift=np.array(shifts),
        guide_start=_compute_starts(list(map(len, guides))),
        guide=_to_indices(np.concatenate([guide + start for guide, start in zip(guides, starts, strict=False)])),
    )


def _build_guide(levels: Floats) -> tuple[int, int, Ints]:
    """Return one function's origin, shift and guide. The guide spans the levels but the first, which may be 0."""
    bits = np.abs(levels, dtype=float).view(np.int64)
    origin, last = int(bits[min(1, len(bits) - 1)]) - 1, int(bits[-1])
    shift = ((last - origin) // (_GUIDE_ENTRIES_PER_LEVEL * len(levels))).bit_length()
    guide = np.searchsorted(bits, np.arange(origin, last, 1 << shift), side="right") - 1
    return origin, shift, guide.clip(0)


def build_cells(parts: ExposureParts[Any], values: Floats, site_count: int) -> tuple[Cells, Ints]:
    """Return the cells with the sums of `values[part]`, and the index of each part's cell."""
    keys, part_cells = np.unique(parts.site * len(parts.functions) + parts.function, return_inverse=True)
    sites, functions = np.divmod(keys, len(parts.functions))
    starts = _compute_starts(np.bincount(sites, minlength=site_count))
    return Cells(starts, _to_indices(functions), np.bincount(part_cells, values).astype(float)), part_cells


def build_draw_inputs(
    parts: LossParts, site_count: int, correlation: float | None, tags: Sequence[Labels]
) -> DrawInputs:
    """Join the parts of each asset and kind of loss again. `correlation` is None to draw no loss ratios."""
    exposure, kinds = parts.exposure, parts.function_kinds[parts.function]
    # The parts of one asset and kind are adjacent, and in the order of their mixture.
    first_parts = np.flatnonzero(np.diff(kinds * len(exposure) + parts.asset, prepend=-1))
    part_counts, sites = np.diff(first_parts, append=len(kinds)), parts.site[first_parts]
    assets, kinds, values = parts.asset[first_parts], kinds[first_parts], np.add.reduceat(parts.value, first_parts)
    mixture_keys = kinds * (parts.asset_mixtures.max() + 1) + parts.asset_mixtures[kinds, assets]
    _, first_rows, mixtures = np.unique(mixture_keys, return_index=True, return_inverse=True)
    mixture_parts = np.concatenate([first_parts[i] + np.arange(part_counts[i]) for i in first_rows])
    # Where a fraction of a mixture is left out, so is that fraction of the buildings.
    assessed_fractions = values / np.array(list(exposure.values.values()))[kinds, assets]
    assessed_fractions[np.isclose(assessed_fractions, 1, rtol=0, atol=1e-12)] = 1
    building_counts = (exposure.building_counts[assets] * assessed_fractions).clip(1)
    weights = parts.value[mixture_parts] / np.repeat(values[first_rows], part_counts[first_rows])

    policies, policy_assets, row_policies = _build_policies(parts, sites, assets, kinds, site_count)
    label_starts, is_total = _compute_starts([len(tag.names) for tag in tags]), parts.is_in_total[kinds]
    keys = sites * len(first_rows) + mixtures
    if len(keys) > MAX_SEPARATE_ROW_COUNT:
        for codes in (row_policies + 1, *(tag.codes[assets] * is_total for tag in tags)):
            keys = np.unique(keys * (codes.max() + 1) + codes, return_inverse=True)[1] if codes.any() else keys
        _, order, groups = np.unique(keys, return_index=True, return_inverse=True)
        # So many equal buildings have the variance of the assets' own.
        squares, values = np.bincount(groups, values**2 / building_counts), np.bincount(groups, values)
        building_counts = (np.divide(values**2, squares, out=np.ones(len(values)), where=squares > 0) + 1e-12).clip(1)
    else:
        order = np.argsort(keys, kind="stable")
        values, building_counts = values[order], building_counts[order]
    labels = [
        np.where(is_total[order], tag.codes[assets[order]] + i, -1) for tag, i in zip(tags, label_starts, strict=False)
    ]
    rows = Rows(
        start=_compute_starts(np.bincount(sites[order], minlength=site_count)),
        mixture=_to_indices(mixtures[order]),
        mixture_start=_compute_starts(part_counts[first_rows]),
        functions=_to_indices(parts.function[mixture_parts]),
        weights=weights,
        values=values,
        building_counts=building_counts,
        tag_count=len(tags),
        labels=np.array(labels, dtype=np.int64).T.flatten(),
        policy=row_policies[order],
    )
    return DrawInputs(_build_distributions(parts, correlation), rows, policies, policy_assets, int(label_starts[-1]))


def _compute_starts(sizes: Sequence[int] | Ints) -> Ints:
    return _to_indices(np.append(0, np.cumsum(sizes)))


def _to_indices(values: Sequence[int] | Ints) -> np.ndarray:
    """With an unsigned index, a kernel needs no test for a negative one."""
    return np.array(values, dtype=np.uint32)


def _build_policies(
    parts: LossParts, sites: Ints, assets: Ints, kinds: Ints, site_count: int
) -> tuple[Policies, Ints, Ints]:
    """Return the policies of the rows with these `sites`, `assets` and `kinds`, their assets, and each row's policy."""
    covers, shape = parts.exposure.covers, (site_count, len(parts.exposure), len(parts.exposure.covers))
    row_policies = np.full(len(assets), -1)
    if not covers:
        return Policies(_compute_starts([0] * site_count), row_policies[:0], np.empty((0, 5))), assets[:0], row_policies
    # A row's loss passes through every cover of its kind, in their order.
    is_member = np.array([[kind in cover.kinds for cover in covers] for kind in parts.kinds])
    rows, row_covers = np.nonzero(is_member[kinds])
    keys, indices = np.unique(np.ravel_multi_index((sites[rows], assets[rows], row_covers), shape), return_inverse=True)
    is_first, parents = np.diff(rows, prepend=-1) > 0, np.full(len(keys), -1)
    row_policies[rows[is_first]] = indices[is_first]
    parents[indices[:-1][~is_first[1:]]] = indices[~is_first]
    policy_sites, policy_assets, policy_covers = np.unravel_index(keys, shape)
    terms = np.empty((len(keys), len(covers[0].terms)))
    for index, cover in enumerate(covers):
        selected = policy_covers == index
        terms[selected] = np.column_stack([term[policy_assets[selected]] for term in cover.terms])
    starts = _compute_starts(np.bincount(policy_sites, minlength=site_count))
    return Policies(starts, parents, terms), np.asarray(policy_assets), row_policies


def _build_distributions(parts: LossParts, correlation: float | None) -> Distributions:
    functions, ratios, mass_counts = parts.functions, list[Floats](), list[Ints]()
    is_discrete = [function.distribution == "discrete" and correlation is not None for function in functions]
    masses, start = np.empty(sum(f.masses.size for f in compress(functions, is_discrete))), 0
    for function, has_masses in zip(functions, is_discrete, strict=True):
        order = np.argsort(function.ratios) if has_masses else np.arange(0)
        ratios.append(function.ratios[order])
        mass_counts.append(np.full(len(function.levels), len(order)))
        if has_masses:
            cumulative = function.masses[order].cumsum(axis=0) / function.masses.sum(axis=0)
            masses[start : start + cumulative.size], start = cumulative.T.ravel(), start + cumulative.size
    table_starts, score_ratios, conditional_means = _build_score_tables(functions, correlation or 0)
    return Distributions(
        scatter=correlation is not None,
        scales=parts.scales,
        form=np.array([_FORMS[function.distribution] for function in functions], dtype=np.int64),
        covs=np.concatenate([function.covs for function in functions]),
        ratio_start=_compute_starts(list(map(len, ratios))),
        ratios=np.concatenate(ratios),
        mass_start=_compute_starts(np.concatenate(mass_counts)),
        cumulative_masses=masses,
        correlation=float(correlation or 0),
        table_start=table_starts,
        score_ratios=score_ratios,
        conditional_means=conditional_means,
    )


def _build_score_tables(functions: Sequence[VulnerabilityFunction], correlation: float) -> tuple[Ints, Floats, Floats]:
    if correlation == 0:
        return _compute_starts([]), np.empty(0), np.empty(0)
    from pbee_plugins.portfolio.score_tables import compute_conditional_means, tabulate_ratios

    blocks: list[Floats] = []
    for function in functions:
        if function.distribution == "lognormal":
            blocks += [np.empty((0, kernels.SCORE_COUNT))] * len(function.levels)
        else:
            blocks += tabulate_ratios(function)
    rows = np.concatenate(blocks)
    return _compute_starts(list(map(len, blocks))), rows.ravel(), compute_conditional_means(rows, correlation).ravel()
