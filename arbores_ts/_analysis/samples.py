"""Name a run's haplotypes, and gather them into individuals, populations and pairs."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts._errors import InputError

Pairs = str | Iterable[tuple[int, int]] | Iterable[tuple[str, str]]

_LONGEST_LABEL = 18


class Member(NamedTuple):
    """One side of a pair: a haplotype, or all those of an individual."""

    nodes: tuple[int, ...]
    name: str


Pair = tuple[Member, Member]


def haplotype_names(ts: tskit.TreeSequence) -> list[str]:
    """`NAME_1` and `NAME_2` for the haplotypes of an individual, else the node's number."""
    names = [""] * ts.num_samples
    for nodes, name in individuals(ts):
        for copy, node in enumerate(nodes, start=1):
            names[node] = f"{name}_{copy}" if len(nodes) > 1 else name
    return names


def individuals(ts: tskit.TreeSequence) -> list[Member]:
    """Those that have a haplotype, and then each haplotype that has no individual."""
    owners = ts.nodes_individual[: ts.num_samples]
    nodes: dict[int, list[int]] = defaultdict(list)
    for node, owner in enumerate(owners.tolist()):
        nodes[owner].append(node)
    alone = [Member((node,), str(node)) for node in nodes.pop(tskit.NULL, [])]
    return [
        Member(tuple(nodes[k]), _name(ts.individual(k).metadata, f"individual_{k}"))
        for k in sorted(nodes)
    ] + alone


def diploids(ts: tskit.TreeSequence) -> list[tuple[int, ...]]:
    """The two nodes of each individual whose phase can be sampled."""
    return [nodes for nodes, _ in individuals(ts) if len(nodes) == 2]


def alike(ts: tskit.TreeSequence, phase_sampled: bool) -> list[tuple[int, ...]]:
    """For each haplotype, those that it cannot be told from between draws, itself included."""
    sets: list[tuple[int, ...]] = [(node,) for node in range(ts.num_samples)]
    for nodes in diploids(ts) if phase_sampled else ():
        sets[nodes[0]] = sets[nodes[1]] = nodes
    return sets


def populations(ts: tskit.TreeSequence) -> list[tuple[str, np.ndarray]]:
    """The name and the haplotypes of each population that has any."""
    found = [
        (_name(population.metadata, f"population_{population.id}"), ts.samples(population.id))
        for population in ts.populations()
    ]
    return [(name, members) for name, members in found if len(members)]


def choose_pairs(ts: tskit.TreeSequence, pairs: Pairs) -> list[Pair]:
    """Resolve "individuals", "between", "all", or a list of pairs, which may be a text."""
    people, count = individuals(ts), ts.num_samples
    haplotypes = [Member((node,), name) for node, name in enumerate(haplotype_names(ts))]
    text = pairs if isinstance(pairs, str) else None
    if text == "all":
        return list(itertools.combinations(haplotypes, 2))
    if text == "between":
        if len(people) < 2:
            raise InputError("the run has one individual, and so no pairs between: use individuals")
        return list(itertools.combinations(people, 2))
    if text == "individuals":
        within = [pair for one in people for pair in itertools.combinations(one.nodes, 2)]
        within = within or [(node, node + 1) for node in range(0, count - 1, 2)]
        return [(haplotypes[a], haplotypes[b]) for a, b in within]
    items: list[Any] = list(pairs) if isinstance(pairs, Iterable) and text is None else []
    items += filter(str.strip, (text or "").split(","))
    chosen = _by_number(items, haplotypes) or _by_name(items, {one.name: one for one in people})
    if not chosen:
        raise InputError(
            f"cannot use the pairs {pairs!r}: give individuals, between, all, pairs of "
            f"individuals such as {people[0].name}:{people[-1].name}, or pairs of different "
            f"haplotypes from 0 to {count - 1}, such as 0:1"
        )
    return chosen


def shorten(name: str) -> str:
    """A name that fits in a plot."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


def _by_number(items: list[Any], haplotypes: list[Member]) -> list[Pair]:
    """Nothing unless every item is a pair of haplotypes."""
    try:
        numbers = [
            map(int, item.split(":")) if isinstance(item, str) else map(operator.index, item)
            for item in items
        ]
        chosen = [(a, b) for a, b in numbers]
    except (ValueError, TypeError):
        return []
    if not all(a != b and 0 <= min(a, b) <= max(a, b) < len(haplotypes) for a, b in chosen):
        return []
    return [(haplotypes[a], haplotypes[b]) for a, b in chosen]


def _by_name(items: list[Any], people: Mapping[str, Member]) -> list[Pair]:
    """Nothing unless every item is a pair of individuals. A name may itself hold a colon."""
    chosen = []
    for item in items:
        readings = [item]
        if isinstance(item, str):
            colons = (k for k, letter in enumerate(item) if letter == ":")
            readings = [(item[:k].strip(), item[k + 1 :].strip()) for k in colons]
        try:
            (pair,) = ((people[a], people[b]) for a, b in readings if a in people and b in people)
        except (ValueError, TypeError):
            return []
        if len({*pair[0].nodes, *pair[1].nodes}) < 2:
            return []
        chosen.append(pair)
    return chosen


def _name(metadata: Any, fallback: str) -> str:
    return str(metadata.get("name", fallback)) if isinstance(metadata, dict) else fallback
