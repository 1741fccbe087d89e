"""Whether a run learns what was not called, and a first guess at that."""

import numpy as np

from arbores_ts._inputs.genome.rates import mass_before, total_mass
from arbores_ts._problem import Steps

#: A stretch without records is taken for uncalled if so many variants are expected in it. A called
#: one seldom is that long, unless its trees are very young.
_EXPECTED = 10.0
#: With fewer variants, their typical spacing is not known.
_FEWEST = 10


def is_learned(learn: object, is_stated: bool, records: np.ndarray, warnings: list[str]) -> bool:
    """It `is_stated` if the input says what was called."""
    is_named = "mutation" in str(learn).split(",")
    if is_stated or not len(records):
        reason = "says which bases were called" if is_stated else "has no records"
        warnings += [f"--learn mutation has nothing to learn, as the input {reason}"] * is_named
        return False
    return is_named or "all" in str(learn).split(",")


def first_guess(records: np.ndarray, variants: np.ndarray, mutation: Steps) -> np.ndarray:
    """The long stretches between records, less a typical spacing in all, as rows."""
    if len(variants) < _FEWEST:
        return np.empty((0, 2), np.int64)
    lefts = np.append(mutation.position[0], records + 1)
    rights = np.append(records, mutation.position[-1])
    mass = mass_before(mutation, rights) - mass_before(mutation, lefts)
    # Not the median spacing, as real variants come in clusters.
    typical = mass.sum() / len(variants)
    typical = mass[mass <= _EXPECTED * typical].sum() / len(variants)
    is_long = mass > _EXPECTED * typical
    flanks = ((rights - lefts)[is_long] * typical / (2 * mass[is_long])).astype(np.int64)
    return np.column_stack([lefts[is_long] + flanks, rights[is_long] - flanks])


def called_mass(mutation: Steps, uncalled: np.ndarray | None) -> float:
    """The mutation rate summed over the span, without the stretches of a first guess."""
    lost = 0 if uncalled is None else np.diff(mass_before(mutation, uncalled)).sum()
    return float(total_mass(mutation) - lost)
