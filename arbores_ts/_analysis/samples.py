"""Name a run's haplotypes, and gather them into populations and pairs."""

import itertools
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
import tskit

from arbores_ts._errors import InputError

Pairs = str | Iterable[tuple[int, int]]


def haplotype_names(ts: tskit.TreeSequence) -> list[str]:
    """`NAME_1` and `NAME_2` for the haplotypes of an individual, else the node's number."""
    names = [str(node) for node in range(ts.num_samples)]
    for individual in ts.individuals():
        name = _name(individual.metadata, f"individual_{individual.id}")
        for copy, node in enumerate(individual.nodes, start=1):
            names[node] = f"{name}_{copy}" if len(individual.nodes) > 1 else name
    return names


def populations(ts: tskit.TreeSequence) -> list[tuple[str, np.ndarray]]:
    """The name and the haplotypes of each population that has any."""
    found = [
        (_name(population.metadata, f"population_{population.id}"), ts.samples(population.id))
        for population in ts.populations()
    ]
    return [(name, members) for name, members in found if len(members)]


def choose_pairs(ts: tskit.TreeSequence, pairs: Pairs) -> list[tuple[int, int]]:
    """Resolve "individuals", "all", a text such as "0:1,4:7", or pairs of node numbers."""
    count = ts.num_samples
    text = pairs if isinstance(pairs, str) else None
    if text == "all":
        return list(itertools.combinations(range(count), 2))
    if text == "individuals":
        within = [
            pair
            for individual in ts.individuals()
            for pair in itertools.combinations(individual.nodes.tolist(), 2)
        ]
        return within or [(node, node + 1) for node in range(0, count - 1, 2)]
    try:
        if isinstance(pairs, str):
            parts = (item.split(":") for item in pairs.split(",") if item.strip())
            chosen = [(int(a), int(b)) for a, b in parts]
        else:
            chosen = [(operator.index(a), operator.index(b)) for a, b in pairs]
    except (ValueError, TypeError):
        chosen = []
    if not chosen or not all(a != b and 0 <= min(a, b) <= max(a, b) < count for a, b in chosen):
        raise InputError(
            f"cannot use the pairs {pairs!r}: give individuals, all, or pairs of different "
            f"haplotypes from 0 to {count - 1}, such as 0:1"
        )
    return chosen


def _name(metadata: Any, fallback: str) -> str:
    return str(metadata.get("name", fallback)) if isinstance(metadata, dict) else fallback
