"""Draws from the prior of a demography's parameters, as the order of the times truncates it."""

import numpy as np

from arbores_ts._analysis.demography.family import RATE, SHARE, SIZE, TIME, Family
from arbores_ts._problem import MOST_GROWTH, MOST_MIGRATION

_DRAWS = 1000
#: Of each chain, by the kind of parameter. Many times in a row hem each other in.
_SWEEPS = {TIME: 40, SIZE: 2, SHARE: 10, RATE: 4}


def prior_draws(family: Family) -> np.ndarray:
    """By parameter and draw. The seed is fixed, so that a run always gets the same summary.

    Rejection would hardly ever keep a draw of many ordered times. So each draw is the end of a
    chain, whose steps leave one normal deviation's distribution as it is, and must stay valid.
    """
    rng, values = np.random.default_rng(1), np.repeat(family.centres[:, None], _DRAWS, axis=1)
    deviations = np.zeros(values.shape)
    for kind, sweeps in _SWEEPS.items():
        free = [row for row, x in enumerate(family.parameters) if x.sd and x.kind == kind]
        moving = {row: _followers(family, row) for row in free}
        for row in free * sweeps:
            angle = np.pi / 2 * (rng.random(_DRAWS) ** 2 if kind == TIME else 1)
            old = deviations[row].copy(), values[moving[row]]
            deviations[row] = np.cos(angle) * old[0] + np.sin(angle) * rng.normal(size=_DRAWS)
            for each in moving[row]:
                values[each] = family.placed(each, deviations[each], values)
            is_valid = _is_valid(family, kind, moving[row], values)
            deviations[row] = np.where(is_valid, deviations[row], old[0])
            values[moving[row]] = np.where(is_valid, values[moving[row]], old[1])
    return values


def _followers(family: Family, row: int) -> list[int]:
    """That row, and those whose priors are relative to it."""
    found = [row]
    for later, each in enumerate(family.parameters):
        if each.sd and (each.parent in found or each.upper in found):
            found.append(later)
    return found


def _is_valid(family: Family, kind: str, moved: list[int], values: np.ndarray) -> np.ndarray:
    template = family.template
    if kind == TIME:
        young, old = family.order[np.isin(family.order, moved).any(axis=1)].T
        return np.all(values[young] < values[old], axis=0)
    if kind == SIZE:
        epochs = [epoch for deme in template["demes"] for epoch in deme["epochs"]]
        first, last = (values[[x[end] for x in epochs]] for end in ("start_size", "end_size"))
        return np.all(np.maximum(first / last, last / first) <= MOST_GROWTH, axis=0)
    if kind == SHARE:
        flows = (*template["demes"], *template["pulses"])
        rows = next(x["proportions"] for x in flows if moved[0] in x["proportions"])
        return values[[row for row in rows if row >= 0]].sum(axis=0) < 1
    return np.all(values[moved] < MOST_MIGRATION, axis=0)
