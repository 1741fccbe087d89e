"""How far each pattern of the data lies from those of the simulations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arbores_ts._analysis.ancestry.model import model_of
from arbores_ts._analysis.fit import joint, patterns
from arbores_ts._analysis.fit.stretches import FEWEST_SITES, Sums, stretch_tasks
from arbores_ts._analysis.fit.structure import Structure, Tally, shuffle
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._analysis.survey import take_survey
from arbores_ts._parallel.spread import in_turn

_COMBINATIONS = 2000


class Pattern(NamedTuple):
    seen: float
    expected: float
    #: Standard deviations of the simulations, with the sign of `seen - expected`.
    deviations: float


class Comparison(NamedTuple):
    #: By name, those that the sample and the span allow.
    patterns: dict[str, Pattern] = {}
    #: Where the classes of linkage part, in bases.
    distances: tuple[float, ...] = ()
    #: No two sites of one locus that were compared are further apart than this.
    reach: float = np.inf
    #: None unless the individuals are of several populations.
    structure: Structure | None = None
    #: Whether the distant pairs include those of different loci.
    has_loci: bool = False
    #: Whether the model has several demes. There is then no `structure`.
    has_demes: bool = False
    #: If those were learned, the patterns in each two that have samples.
    pairs: dict[joint.Key, Pattern] = {}


def compare(posterior: Posterior) -> Comparison:
    """The seeds are fixed, so that a run always gets the same verdict."""
    return combine(in_turn(stretch_tasks(take_survey(posterior))), posterior)


def combine(results: Sequence[Any], posterior: Posterior) -> Comparison:
    """From the results of `stretch_tasks`. One contig's sites were counted before simulating."""
    structure = shuffle([each for each in results if isinstance(each, Tally)])
    parts = [each for each in results if isinstance(each, Sums)]
    seen = np.sum([part.seen for part in parts], axis=0)
    has_demes = model_of(posterior) is not None
    if not parts or (posterior._is_genome and _count_sites(seen) < FEWEST_SITES):
        return Comparison(structure=structure, has_demes=has_demes)
    count = min(len(part.simulated) for part in parts)  # unlike processors may round it apart
    simulated = np.array([part.simulated[:count] for part in parts])
    reach, has_loci = max(part.length for part in parts), any(part.has_loci for part in parts)
    keys = parts[0].pairs
    found = _pool(seen, simulated, [*patterns.NAMES, *(key.name for key in keys)])
    pairs = {key: found.pop(key.name) for key in keys if key.name in found}
    return Comparison(found, parts[0].distances, reach, structure, has_loci, has_demes, pairs)


def _count_sites(sums: np.ndarray) -> float:
    return float(sums[1, patterns.NAMES.index(patterns.COMMON)])


def _pool(seen: np.ndarray, simulated: np.ndarray, names: Sequence[str]) -> dict[str, Pattern]:
    """Set the data's sums against those of a replicate of each stretch, in many combinations."""
    stretches, count = simulated.shape[:2]
    picks = np.random.default_rng(1).integers(count, size=(_COMBINATIONS, stretches))
    sums = simulated[np.arange(stretches), picks].sum(axis=1)
    # Resampling understates the spread, and the mean has an error of its own.
    widen = ((count + 1) / (count - 1)) ** 0.5
    sites = _count_sites(seen)
    found = {}
    for k, name in enumerate(names):
        defined = sums[:, 1, k] > 0
        if not seen[1, k] or defined.mean() < 0.9:
            continue
        value, ratios = seen[0, k] / seen[1, k], sums[defined, 0, k] / sums[defined, 1, k]
        # One gap by chance must not stand out merely because no simulation had any.
        least = patterns.GAP / max(sites, 1) if name == patterns.GAPS else 0
        if name not in patterns.NAMES:  # nor may a few variants on one branch
            least = joint.FEW_SITES / seen[1, k] * (not name.startswith(joint.DIVERGENCE))
        spread = widen * np.hypot(ratios.std(), least)
        if spread > 1e-9:  # a tiny sample may have only one possible value
            deviations = (value - ratios.mean()) / spread
            found[name] = Pattern(float(value), float(ratios.mean()), float(deviations))
    return found
