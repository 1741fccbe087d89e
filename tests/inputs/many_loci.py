"""Writes inputs of several contigs, and reads them on teams of threads."""

import dataclasses
import functools
import pickle
import queue
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from input_files import COLUMNS, assert_same, bgzf_blocks, simulate, write, write_index

from arbores_ts._errors import InputError
from arbores_ts._genome import Genome
from arbores_ts._inputs import read_input
from arbores_ts._parallel.team import Alone, Team, Traffic

RATES = {"mutation_rate": 2e-8, "recombination_rate": 1e-8, "unphased": "sample"}
NAMES = ("ann", "bo", "cy")


class Rank(Team):
    """One of a team of threads."""

    def __init__(self, rank, queues):
        self.rank, self.size, self.traffic, self._queues = rank, len(queues), Traffic(), queues

    def exchange(self, outgoing, sources):
        for rank, item in outgoing.items():
            self._queues[self.rank][rank].put(pickle.loads(pickle.dumps(item)))
        return {rank: self._queues[rank][self.rank].get(timeout=60) for rank in sources}


def on_ranks(ranks, data, **options):
    """What each rank gets, or the InputError that it raises."""
    queues = [[queue.SimpleQueue() for _ in range(ranks)] for _ in range(ranks)]

    def run(rank):
        try:
            return read_input(Rank(rank, queues), data, **RATES | options)
        except InputError as error:
            return error

    with ThreadPoolExecutor(ranks) as pool:
        return list(pool.map(run, range(ranks)))


def genome(data, **options):
    return read_input(Alone(), data, **RATES | options)


def refused(data, **options):
    with pytest.raises(InputError) as caught:
        genome(data, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def loci(read):
    return [locus.name for locus in read.loci]


def assert_same_genome(parts, expected, but=("input", "format")):
    """`parts` are those of all ranks."""
    for part in parts:
        assert isinstance(part, Genome), part
        assert part.loci == expected.loci
        assert part.warnings == expected.warnings
        assert part.summary | dict.fromkeys(but) == expected.summary | dict.fromkeys(but)
        for i, problem in part.problems.items():
            assert_same(problem, expected.problems[i])
    assert sorted(i for part in parts for i in part.problems) == [*range(len(expected.loci))]


def assert_like_alone(problem, alone):
    """But for the population size."""
    assert_same(dataclasses.replace(problem, epochs=alone.epochs), alone)


@functools.cache
def contig(seed, individuals=3, length=20_000):
    return simulate(individuals, length, seed)


def rows(name, ts, order=slice(None), between=(0, np.inf)):
    """The records of a tree sequence's diploids."""
    found = []
    for variant in ts.variants():
        if between[0] <= variant.site.position < between[1]:
            calls = [f"{a}|{b}" for a, b in variant.genotypes.reshape(-1, 2)[order]]
            fixed = [
                name,
                f"{variant.site.position:.0f}",
                ".",
                *variant.alleles,
                ".",
                ".",
                ".",
                "GT",
            ]
            found.append("\t".join(fixed + calls) + "\n")
    return found


def vcf(path, records, names=NAMES, declared=()):
    contigs = dict.fromkeys([*declared, *(each.split("\t")[0] for each in records)])
    header = [
        "##fileformat=VCFv4.2",
        *(f"##contig=<ID={name}>" for name in contigs),
        '##INFO=<ID=END,Number=1,Type=Integer,Description="End">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join([*COLUMNS.split(), *names]),
    ]
    return write(path, "\n".join(header) + "\n" + "".join(records))


def vcf_of(path, *contigs):
    return vcf(path, [row for i, name in enumerate(contigs, 1) for row in rows(name, contig(i))])


def indexed(plain, kind="tbi"):
    path = write(plain.with_suffix(f".{kind}.gz"), b"".join(bgzf_blocks(plain.read_bytes(), 900)))
    write_index(path, kind)
    return path


def bed(path, *intervals):
    return write(path, "".join("\t".join(map(str, each)) + "\n" for each in intervals))
