"""The rows of `summarise` that tell how much of each sampled deme came from each deme."""

import numpy as np
import tskit

from arbores_ts._analysis.ancestry.model import model_of
from arbores_ts._analysis.ancestry.moves import changes_by_time
from arbores_ts._analysis.statistics.design import Design, Draw, Statistic, group_columns


def ancestry(design: Design) -> Statistic | None:
    """At each time of gene flow, among the haplotypes that are no older."""
    if (model := model_of(design.posterior)) is None or not (times := list(model.flows())):
        return None
    model = model.following()
    first, groups, names = design.first, design.populations or design.groups[:1], model.names
    usual = np.array([model.usual_demes(first, time) for time in times])
    members = np.array([np.isin(first.samples(), nodes) for _, nodes in groups])
    members = members & (usual != tskit.NULL)[:, None]  # by time, group and haplotype
    sizes = members.sum(axis=2, keepdims=True)
    weights = members / np.maximum(sizes, 1)
    rows = when, who, whence = np.nonzero((sizes > 0) & model.alive(times)[:, None])
    if not len(when):
        return None

    def measure(draw: Draw) -> np.ndarray:
        observed = design.observed
        bases = observed.bases * (usual[:, :, None] == np.arange(len(names))).astype(float)
        for own, changed in zip(bases, changes_by_time(draw.ts, model, times), strict=True):
            left, right, node, _, source, dest = changed
            lengths = observed.count(np.ceil(right)) - observed.count(left)
            np.add.at(own, (node, dest), lengths)
            np.add.at(own, (node, source), -lengths)
        return (weights @ bases)[rows] / observed.bases

    labels = group_columns([(groups[a][0], names[b]) for a, b in zip(who, whence, strict=True)])
    return design.overall(
        measure, labels | dict.fromkeys(("time_start", "time_end"), np.take(times, when))
    )
