"""Sets of haplotypes, and comparisons among them, from the names that a user gives."""

import itertools
import operator
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._analysis import samples
from arbores_ts._errors import InputError, InputWarning

EVERYONE = "all"


class Sets(NamedTuple):
    names: list[str]
    nodes: list[list[int]]
    #: Whether one set was given by itself, and not in a list. tskit then drops its dimension.
    alone: bool = False

    @classmethod
    def of(cls, named: Iterable[tuple[str, Iterable[int]]], alone: bool = False) -> "Sets":
        pairs = [(name, [int(node) for node in nodes]) for name, nodes in named]
        return cls([name for name, _ in pairs], [nodes for _, nodes in pairs], alone)

    def weights(self, num_samples: int) -> np.ndarray:
        """By set and haplotype: the product with it gives the mean over each set."""
        weights = np.zeros((len(self.nodes), num_samples))
        for row, nodes in zip(weights, self.nodes, strict=True):
            row[nodes] = 1 / len(nodes)
        return weights


def individuals(ts: tskit.TreeSequence) -> Sets:
    return Sets.of((name, nodes) for nodes, name in samples.individuals(ts))


def haplotypes(ts: tskit.TreeSequence) -> Sets:
    return Sets.of((name, [node]) for node, name in enumerate(samples.haplotype_names(ts)))


def choose_sets(ts: tskit.TreeSequence, given: Any) -> Sets:
    """A set is a name, or a list of names and sample nodes. A dictionary labels its sets."""
    kinds = {
        "populations": Sets.of(samples.populations(ts)),
        "individuals": individuals(ts),
        "haplotypes": haplotypes(ts),
    }
    known: dict[str, set[tuple[int, ...]]] = {}
    for kind in kinds.values():
        for name, nodes in zip(kind.names, kind.nodes, strict=True):
            known.setdefault(name, set()).add(tuple(nodes))
    known.setdefault(EVERYONE, {tuple(range(ts.num_samples))})

    def members(one: Any) -> list[int]:
        return _members(one, known, ts.num_samples)

    if isinstance(given, str):
        if given not in kinds:
            return Sets([given], [members(given)], alone=True)
        if not kinds[given].names:
            raise InputError("the run has no populations: sample with --populations, or give sets")
        return kinds[given]
    if isinstance(given, Mapping):
        named = [(str(name), one) for name, one in given.items()]
    else:
        items = list(given) if isinstance(given, Iterable) else [given]
        if not any(isinstance(item, Iterable) for item in items):
            return Sets(["set_0"], [members(items)], alone=True)
        named = [(one if isinstance(one, str) else f"set_{k}", one) for k, one in enumerate(items)]
    if not named:
        raise InputError("there are no sample sets: give one or more")
    return Sets.of((name, members(one)) for name, one in named)


def _members(one: Any, known: Mapping[str, set[tuple[int, ...]]], count: int) -> list[int]:
    nodes: list[int] = []
    for item in one if isinstance(one, Iterable) and not isinstance(one, str) else [one]:
        if isinstance(item, str) and item in known:
            if len(known[item]) > 1:
                raise InputError(
                    f"{item!r} names more than one population, individual or haplotype: "
                    "give the sample nodes in its place"
                )
            nodes += next(iter(known[item]))
        elif isinstance(item, int | np.integer) and 0 <= item < count:
            nodes.append(int(item))
        else:
            raise InputError(
                f"the run has no population, individual or haplotype {item!r}: give names such as "
                f"{', '.join(itertools.islice(known, 6))}, or sample nodes from 0 to {count - 1}"
            )
    if not nodes or len(set(nodes)) < len(nodes):
        raise InputError(f"the sample set {one!r} is empty, or has a haplotype twice: correct it")
    return nodes


def comparisons(name: str, size: int, count: int) -> list[tuple[int, ...]]:
    """Every choice of `size` of `count` sets that gives the statistic another value."""
    distinct: dict[str, list[tuple[int, ...]]] = {
        "Y2": [(0, 1), (1, 0)],
        "Y3": [(0, 1, 2), (1, 0, 2), (2, 0, 1)],
        "f3": [(0, 1, 2), (1, 0, 2), (2, 0, 1)],
        "f4": [(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)],
    }
    orders = distinct.get(name, [tuple(range(size))])
    choices = itertools.combinations(range(count), size)
    return [tuple(choice[k] for k in order) for choice in choices for order in orders]


def choose_indexes(sets: Sets, given: Any, size: int) -> tuple[list[tuple[int, ...]], bool]:
    """From tuples of the sets' names or places; and whether one tuple was given by itself."""
    places = range(len(sets.names))

    def place(item: Any) -> int:
        if isinstance(item, str):
            return sets.names.index(item)
        return places.index(operator.index(item))

    try:
        alone = all(np.ndim(item) == 0 for item in given)
        indexes = [tuple(map(place, given))] if alone else [tuple(map(place, r)) for r in given]
    except (TypeError, ValueError):
        indexes = []
    if not indexes or any(len(row) != size for row in indexes):
        raise InputError(
            f"cannot use the indexes {given!r}: give tuples of {size} of the sample sets "
            f"{', '.join(sets.names[:6])}, by name or by their places from 0"
        )
    return indexes, alone


def warn_of_swaps(
    alike: Sequence[tuple[int, ...]], compared: Iterable[Sequence[Sequence[int]]]
) -> None:
    """Of sets whose comparison changes when an individual's two haplotypes swap."""
    for sets in compared:
        if len({alike[node] for nodes in sets for node in nodes}) == 1 and len(sets) == 2:
            continue
        if any({twin for node in nodes for twin in alike[node]} != {*nodes} for nodes in sets):
            warnings.warn(
                "the phase was sampled, so an individual's haplotypes swap between draws, and a "
                "set that holds just one of them has no meaning unless the input fixed its phase: "
                'name individuals, or give "individuals"',
                InputWarning,
                stacklevel=2,
            )
            return
