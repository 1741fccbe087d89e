"""The rows of `summarise` that come from the scan for sweeps."""

import numpy as np

from arbores_ts._analysis.observed import Observed
from arbores_ts._analysis.selection.peaks import best_sites
from arbores_ts._analysis.selection.scores import Scorer, WindowScores, can_scan
from arbores_ts._analysis.statistics.design import Design, Draw, Statistic
from arbores_ts._analysis.statistics.sample_sets import EVERYONE


def sweep_score(design: Design) -> Statistic | None:
    if not can_scan(design.posterior):
        return None
    scores = WindowScores(design.posterior, design.observed, design.windows)
    statistic = design.windowed(lambda draw: scores.measure(draw.saved, draw.ts), [(EVERYONE, "")])
    return statistic._replace(pool=None)


def sweep_peak(design: Design) -> Statistic | None:
    """Each plateau that the region touches, whole, with the score at its summit."""
    part, region = design.posterior, design.observed
    if not can_scan(part):
        return None
    peaks = [x for x in part._peaks if x.plateau[0] < region.right and region.left < x.plateau[1]]
    scorer, summits = Scorer(part, design.first), np.array([peak.summit for peak in peaks])

    def measure(draw: Draw) -> np.ndarray:
        return scorer.of_trees(draw.saved, draw.ts, summits) if peaks else np.empty(0)

    def named(position: int | None) -> str:
        if position is None:
            return ""
        (contig,), (own,) = part._run.layout.own(np.array([position]))
        return f"{contig}:{own}" if contig else str(own)

    ends = np.array([peak.plateau for peak in peaks], np.int64).reshape(-1, 2)
    labels = {
        "left": ends[:, 0],
        "right": ends[:, 1],
        "observed_bases": np.diff(Observed(part).count(ends))[:, 0],
        "group_1": EVERYONE,
        "best_site": [*map(named, best_sites(part, peaks))],
    }
    return Statistic(measure, lambda: labels)
