"""Turns the states in the C program's chain.txt into tree sequences.

A line is a state, and holds a record for each tree: N, the first child of each of the N - 1 inner
nodes, the second child of each, their times, the tree's first site, and the pruned node, regraft
node and cut time that lead to the next tree.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tskit

from arbores_ts import __version__
from arbores_ts._errors import InputError
from arbores_ts._inputs import read_problem
from arbores_ts._inputs.text import line_error, lines, local_file, shown
from arbores_ts._problem import UNKNOWN, Problem

_COPY = "give the chain.txt that the C program wrote"
_SAME = "give the input that this chain was run on"


class _Unusable(Exception):
    """What is wrong with a state, and the remedy."""


class _Record(NamedTuple):
    children: list[list[int]]
    times: list[float]
    start: int
    pruned: int
    cut: float


def _number(word: str) -> float:
    try:
        if math.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise _Unusable(f"{shown(word)} is not a number; {_COPY}")


def _record(row: np.ndarray, leaves: int, size: float) -> _Record:
    children, times = row[1 : 2 * leaves - 1].reshape(2, -1).T, row[2 * leaves - 1 : -4] * size
    start, pruned, _, cut = row[-4:].tolist()
    if not (
        row[0] == leaves
        and sorted(children.ravel()) == list(range(2 * leaves - 2))
        and (children.max(axis=1) < leaves + np.arange(leaves - 1)).all()
        and (np.diff(times, prepend=0) >= 0).all()
        and start % 1 == 0
        and pruned in range(-1, 2 * leaves - 2)
    ):
        raise _Unusable(f"the record at site {start:.0f} is not a tree; {_COPY}")
    ages = [0.0]
    for time in times.tolist():  # printed times can tie
        ages.append(max(time, math.nextafter(ages[-1], math.inf)))
    return _Record(children.astype(int).tolist(), ages[1:], int(start), int(pruned), cut * size)


def _records(line: str, problem: Problem, size: float) -> list[_Record]:
    numbers, leaves = np.array([_number(word) for word in line.split()]), problem.num_haplotypes
    if numbers[0] != leaves:
        raise _Unusable(
            f"it starts with {numbers[0]:g}, not with the input's {leaves} haplotypes; "
            "give the chain first, and then the input that it was run on"
        )
    width = 3 * leaves + 2
    if len(numbers) % width or numbers[-3:].tolist() != [-1, -1, -1]:
        raise _Unusable("the state is cut short; delete this line, or copy the file again")
    records = [_record(row, leaves, size) for row in numbers.reshape(-1, width)]
    starts = [record.start for record in records]
    if starts != sorted(set(starts)) or any(record.pruned < 0 for record in records[:-1]):
        raise _Unusable(f"its trees do not follow one another; {_COPY}")
    if starts[0] != problem.left or starts[-1] >= problem.right:
        raise _Unusable(
            f"its trees start at {starts[0]:,} to {starts[-1]:,}, and the input runs from "
            f"{problem.left:,} to {problem.right - 1:,}; {_SAME}"
        )
    return records


def _add_trees(
    tables: tskit.TableCollection, records: list[_Record], leaves: int, right: int
) -> dict[str, list[float]]:
    """Add the nodes and edges, and return the recombinations. A node is known by its time."""
    for _ in range(leaves):
        tables.nodes.add_row(tskit.NODE_IS_SAMPLE)
    alive: dict[float, int] = {}
    cuts: dict[str, list[float]] = {"position": [], "time": [], "node": []}
    for record, end in zip(records, [*(r.start for r in records[1:]), right], strict=True):
        alive = {time: alive.get(time) or tables.nodes.add_row(time=time) for time in record.times}
        nodes = [*range(leaves), *alive.values()]
        for parent, pair in zip(nodes[leaves:], record.children, strict=True):
            for child in pair:
                tables.edges.add_row(record.start, end, parent, nodes[child])
        if end < right:
            for name, value in zip(cuts, (end, record.cut, nodes[record.pruned]), strict=True):
                cuts[name].append(value)
    tables.edges.squash()
    tables.sort()
    return cuts


def _add_sites(tables: tskit.TableCollection, problem: Problem) -> None:
    tree = tables.tree_sequence().first()
    columns = problem.positions, problem.genotypes, problem.alleles.tolist(), problem.ancestral
    for position, calls, alleles, stated in zip(*columns, strict=True):
        tree.seek(position)
        root, found = tree.map_mutations(calls, alleles, None if stated == UNKNOWN else int(stated))
        if len(found) > 1:
            raise _Unusable(f"its tree cannot explain the site at {position:,}; {_SAME}")
        site = tables.sites.add_row(position, root)
        for mutation in found:
            tables.mutations.add_row(site, mutation.node, mutation.derived_state)


def convert_chain(chain: Path, data: Path, population_size: float) -> Iterator[tskit.TreeSequence]:
    """Each state, with the sites of `data`. A unit of its time is `population_size` generations."""
    if not 1e-100 < population_size < 1e100:
        raise InputError(f"--population-size is {population_size}: give a positive number")
    chain = local_file(chain, "the chain")
    # No rate bears on the conversion.
    problem = read_problem(data, mutation_rate=1e-8, recombination_rate=0, population_size=1)
    given = {"chain": str(chain), "data": str(data), "population_size": population_size}
    provenance = {
        "schema_version": "1.0.0",
        "software": {"name": "arbores-ts", "version": __version__},
        "parameters": {"command": "convert", **given},
        "environment": tskit.provenance.get_environment(),
    }
    blank = tskit.TableCollection(problem.sequence_length)
    blank.time_units, blank.metadata_schema = "generations", tskit.MetadataSchema.permissive_json()
    blank.provenances.add_row(json.dumps(provenance))
    sample = -1
    for sample, (number, line) in enumerate(lines(chain)):
        tables = blank.copy()
        try:
            records = _records(line, problem, population_size)
            cuts = _add_trees(tables, records, problem.num_haplotypes, problem.right)
            _add_sites(tables, problem)
        except _Unusable as reason:
            raise line_error(chain, number, str(reason)) from None
        tables.metadata = {"sample": sample, "recombinations": cuts}
        yield tables.tree_sequence()
    if sample < 0:
        raise InputError(f"{chain} is empty; {_COPY}")
