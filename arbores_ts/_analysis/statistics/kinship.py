"""The rows of `summarise` that tell how individuals are related."""

import numpy as np

from arbores_ts._analysis.statistics import sample_sets
from arbores_ts._analysis.statistics.design import Design, Draw, Statistic, group_columns


def gnn(design: Design) -> Statistic | None:
    """The mean over an individual's haplotypes of tskit's genealogical nearest neighbours."""
    if len(design.populations) < 2:
        return None
    people, sets = sample_sets.individuals(design.first), [n for _, n in design.populations]
    weights, focal = people.weights(design.first.num_samples), design.first.samples()
    groups = [(one, name) for one in people.names for name, _ in design.populations]
    return design.overall(
        lambda draw: np.ravel(weights @ draw.squeezed.genealogical_nearest_neighbours(focal, sets)),
        group_columns(groups),
    )


def relatedness(design: Design) -> Statistic:
    """tskit's `genetic_relatedness_matrix` of the individuals, by its far quicker product."""
    people = sample_sets.individuals(design.first)
    weights, pairs = people.weights(design.first.num_samples), np.triu_indices(len(people.names))
    centred = (weights - weights.mean(axis=0)).T

    def measure(draw: Draw) -> np.ndarray:
        product = draw.squeezed.genetic_relatedness_vector(
            centred, mode="branch", span_normalise=False, centre=False
        )
        return (centred.T @ product)[pairs] / design.observed.bases

    return design.overall(measure, _pair_columns(people, pairs))


def ibd(design: Design) -> Statistic:
    """The share of the observed bases in IBD segments, as a mean over pairs of haplotypes."""
    people, count = sample_sets.individuals(design.first), design.first.num_samples
    members = (people.weights(count) > 0).astype(float)
    sizes = members.sum(axis=1)
    possible = np.outer(sizes, sizes) - np.diag(sizes)
    pairs = np.nonzero(np.triu(possible))

    def measure(draw: Draw) -> np.ndarray:
        shared = np.zeros((count, count))
        for (a, b), bases in _shared_bases(design, draw).items():
            shared[a, b] = shared[b, a] = bases
        return (members @ shared @ members.T)[pairs] / possible[pairs] / design.observed.bases

    times = {"time_start": 0, "time_end": design.ibd_time}
    return design.overall(measure, {**times, **_pair_columns(people, pairs)})


def _shared_bases(design: Design, draw: Draw) -> dict[tuple[int, int], float]:
    """A segment's length is that along the genome, through any mask."""
    if not design.ibd_length:  # no segment need then be kept
        found = draw.squeezed.ibd_segments(max_time=design.ibd_time, store_pairs=True)
        return {pair: segments.total_span for pair, segments in found.items()}
    found = draw.ts.ibd_segments(
        max_time=design.ibd_time, min_span=design.ibd_length, store_segments=True
    )
    count = design.observed.count
    return {pair: np.sum(count(each.right) - count(each.left)) for pair, each in found.items()}


def _pair_columns(people: sample_sets.Sets, pairs: tuple[np.ndarray, ...]) -> dict[str, np.ndarray]:
    names = np.array(people.names, object)
    return {"group_1": names[pairs[0]], "group_2": names[pairs[1]]}
