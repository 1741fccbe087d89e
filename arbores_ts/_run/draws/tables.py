"""Turns a state of the chain into a tskit tree sequence."""

import datetime
import functools
import json
import math
from typing import Any, NamedTuple

import numpy as np
import tskit

from arbores_ts import __version__
from arbores_ts._core.genealogy.export import DATED_MUTATION, Genealogy, genealogy
from arbores_ts._core.genealogy.migrations import MIGRATION, migrations
from arbores_ts._core.genealogy.paths import Paths
from arbores_ts._core.model import Model
from arbores_ts._problem import NO_ALLELE, UNKNOWN, Problem
from arbores_ts._run.draws.genotypes import HIDDEN
from arbores_ts._run.draws.stated_phase import UNPHASED, StatedPhase, unphased_loci

Columns = dict[str, Any]

_NAMED = tskit.MetadataSchema(
    {"codec": "json", "type": "object", "properties": {"name": {"type": "string"}}}
)
_JSON = tskit.MetadataSchema.permissive_json()
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Label(NamedTuple):
    """Which state a sample is, as its top-level metadata says."""

    chain: int
    sample: int
    sweep: int


class SampleBuilder:
    """What all samples of a part have in common. It goes to many ranks, and so is kept small."""

    def __init__(
        self,
        problem: Problem,
        parameters: dict[str, Any],
        *,
        phase_sampled: bool = False,
        save_recombinations: bool = False,
    ) -> None:
        """`parameters` are only copied, into the provenance."""
        self._place = _place(problem)
        self._stated_phase = StatedPhase(problem) if phase_sampled else None
        self._save_recombinations, self._has_gaps = save_recombinations, problem.gaps is not None
        self._individual = problem.haplotype_individual
        self._population, self._learns_demes = problem.haplotype_population, bool(problem.family)
        self._positions, self._identities = problem.positions, _identities(problem)
        self._alleles, self._allele_offsets = _pack(np.ravel(problem.alleles).tolist())

        # Where the calls agree or nothing mutates, the stated ancestral allele has no weight.
        has_first, has_second = ((problem.genotypes == k).any(axis=1) for k in (0, 1))
        self._stated, self._calls_agree = problem.ancestral, has_first != has_second
        self._fixed = has_second.astype(np.int8)

        tables = tskit.TableCollection(problem.sequence_length)
        tables.time_units = "generations"
        for table, names in (
            (tables.individuals, problem.individual_names),
            (tables.populations, problem.population_names),
        ):
            for name in names:
                table.add_row(metadata=json.dumps({"name": name}).encode())
            table.metadata_schema = _NAMED
        now = datetime.datetime.now(datetime.UTC).isoformat()
        tables.provenances.add_row(_provenance(parameters), timestamp=now)
        self._constant = tables.asdict()
        del self._constant["indexes"]

    def build(
        self, paths: Paths, records: np.ndarray, model: Model, label: Label
    ) -> tskit.TableCollection:
        """The sorted and indexed tables of whole contigs and their DATED_MUTATIONs."""
        records = self._with_fixed_sites(records)
        graph = genealogy(paths, records, model)
        ages = separate_ties(graph.node_time, graph.edge_parent, graph.edge_child)
        metadata: dict[str, Any] = label._asdict()
        populations, moves = self._population, np.empty(0, MIGRATION)
        if demes := model.prior.demes:
            populations, moves = migrations(paths, model, demes)
        tables = self._tables(graph, ages, populations, records)
        if self._stated_phase:
            labels, metadata["switches"] = self._stated_phase.align(tables.tree_sequence())
            if (labels != np.arange(labels.shape[1])).any():
                graph = _relabelled(graph, labels, paths.spans[:, 1], records, moves)
                tables = self._tables(graph, ages, populations, records)
        if demes:
            moves["right"] = np.minimum(moves["right"], math.ceil(tables.sequence_length))
            metadata["migrations"] = {name: moves[name].tolist() for name in MIGRATION.names or ()}
            if self._learns_demes:
                metadata["slices"] = demes.slices["start"].tolist()
        if self._has_gaps:
            hidden = np.flatnonzero(~self._is_listed(records) & np.isfinite(records["time"]))
            metadata[HIDDEN] = {
                "position": records["position"][hidden].tolist(),
                "node": graph.mutation_node[hidden].tolist(),
            }
        if self._save_recombinations:
            metadata["recombinations"] = {
                "position": graph.recombination_position.tolist(),
                "time": graph.recombination_time.tolist(),
                "node": graph.recombination_node.tolist(),
            }
        # A mask can have very many intervals, so their text is made once.
        tables.metadata = f"{_encode(metadata)[:-1]},{self._place[1:]}".encode()
        tables.metadata_schema = _JSON
        return tables

    def _tables(
        self, graph: Genealogy, ages: np.ndarray, populations: np.ndarray, records: np.ndarray
    ) -> tskit.TableCollection:
        if self._has_gaps:
            listed = self._is_listed(records)
            nodes, parents = graph.mutation_node[listed], graph.mutation_parent[listed]
            graph = graph._replace(mutation_node=nodes, mutation_parent=parents)
            records = records[listed]
        sites, mutations = self._variation(graph, ages, records)
        edges = _edges(graph, ages, self._constant["sequence_length"])
        tables = tskit.TableCollection.fromdict(
            self._constant
            | {
                "nodes": self._nodes(ages, populations),
                "edges": edges,
                "indexes": _indexes(edges),
                "sites": sites,
                "mutations": mutations,
            }
        )
        if (mutations["site"][1:] == mutations["site"][:-1]).any():
            tables.compute_mutation_parents()
        return tables

    def _is_listed(self, records: np.ndarray) -> np.ndarray:
        """The others are of mutations that lie hidden in the gaps of their carriers."""
        return np.isin(records["position"], self._positions)

    def _with_fixed_sites(self, records: np.ndarray) -> np.ndarray:
        """Adds a root record for each site that the sampler treats as an invariant base."""
        roots = records[np.isinf(records["time"])]
        seen = (roots[self._is_listed(roots)] if self._has_gaps else roots)["position"]
        if len(seen) == len(self._positions):
            return records
        absent = np.ones(len(self._positions), bool)
        absent[self._positions.searchsorted(seen)] = False
        roots = np.zeros(absent.sum(), DATED_MUTATION)
        roots["position"], roots["allele"] = self._positions[absent], self._fixed[absent]
        roots["time"] = np.inf
        return np.insert(records, records["position"].searchsorted(roots["position"]), roots)

    def _nodes(self, ages: np.ndarray, populations: np.ndarray) -> Columns:
        """The populations may be those of the leaves alone."""
        leaves = len(self._individual)
        flags = np.zeros(len(ages), np.uint32)
        individual, population = np.full((2, len(ages)), tskit.NULL, np.int32)
        flags[:leaves] = tskit.NODE_IS_SAMPLE
        individual[:leaves], population[: len(populations)] = self._individual, populations
        return {"flags": flags, "time": ages, "individual": individual, "population": population}

    def _variation(
        self, graph: Genealogy, ages: np.ndarray, records: np.ndarray
    ) -> tuple[Columns, Columns]:
        """The site and mutation tables."""
        at_root = np.isinf(records["time"])
        site, allele = np.cumsum(at_root) - 1, records["allele"]
        is_fixed = self._calls_agree | (np.bincount(site, minlength=len(self._stated)) == 1)
        ancestral = np.where(is_fixed & (self._stated != UNKNOWN), self._stated, allele[at_root])
        kept = ~at_root | (allele != ancestral[site])
        site, allele, at_root = site[kept], allele[kept], at_root[kept]
        node, parent = graph.mutation_node[kept], graph.mutation_parent[kept]
        # Rounding may have put a mutation on its branch's upper end, which tskit refuses.
        ceiling = np.where(at_root, ages[node], np.nextafter(ages[parent], 0))
        time = np.clip(records["time"][kept], ages[node], ceiling)
        if ((site[1:] == site[:-1]) & (time[1:] > time[:-1])).any():  # the clip changed the order
            order = np.lexsort((-time, site))
            site, node, time, allele = site[order], node[order], time[order], allele[order]

        states = self._states("ancestral_state", np.arange(len(ancestral)), ancestral)
        sites = {"position": self._positions.astype(np.float64), **states, **self._identities}
        mutations = {
            "site": site.astype(np.int32),
            "node": node,
            "time": time,
            **self._states("derived_state", site, allele),
        }
        return sites, mutations

    def _states(self, column: str, site: np.ndarray, allele: np.ndarray) -> Columns:
        """A ragged column with the text of these alleles."""
        index = 2 * site + allele
        starts = self._allele_offsets[index]
        lengths = self._allele_offsets[index + 1] - starts
        offsets = np.zeros(len(index) + 1, np.int64)
        np.cumsum(lengths, out=offsets[1:])
        letters = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        return {column: self._alleles[letters], f"{column}_offset": offsets.astype(np.uint64)}


def _place(problem: Problem) -> str:
    """The JSON object that says which bases were analysed, observed and phased."""
    left, right = span = int(problem.left), int(problem.right)
    rows = np.r_[left, problem.unobserved.ravel().clip(left, right), right].reshape(-1, 2)
    observed = rows[rows[:, 0] < rows[:, 1]].astype(np.int64).tolist()
    contig = {} if problem.contig is None else {"contig": problem.contig}
    unphased = {UNPHASED: lefts} if any(lefts := unphased_loci(problem)) else {}
    return _encode(contig | {"span": span, "observed": observed} | unphased)


def _identities(problem: Problem) -> Columns:
    """The sites' metadata: the ID, REF and ALT of each one's record, as far as it has them."""
    if problem.ids is None and problem.references is None:
        return {}
    blank = [""] * len(problem.positions)
    ids, references = (blank if x is None else x for x in (problem.ids, problem.references))

    @functools.cache
    def alleles(reference: str, *pair: str) -> str:
        others = [a for a in pair if reference and a != reference and a not in NO_ALLELE]
        fields = {"REF": reference, "ALT": ",".join(others)}
        return _encode({key: value for key, value in fields.items() if value})

    texts = [
        f'{{"ID":{_encode(name)}{"," * (rest != "{}")}{rest[1:]}' if name else rest
        for name, rest in zip(ids, map(alleles, references, *problem.alleles.T), strict=True)
    ]
    text, offsets = _pack(texts)
    return {
        "metadata": text,
        "metadata_offset": offsets.astype(np.uint64),
        "metadata_schema": repr(_JSON),
    }


def _relabelled(
    graph: Genealogy, labels: np.ndarray, rights: np.ndarray, records: np.ndarray, moves: np.ndarray
) -> Genealogy:
    """With leaf i as leaf `labels[k, i]`, of the same age, in the contig up to `rights[k]`.

    The migrations are changed in place.
    """

    def renamed(nodes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        nodes, is_leaf = nodes.astype(np.int32), nodes < labels.shape[1]
        nodes[is_leaf] = labels[rights.searchsorted(positions[is_leaf], "right"), nodes[is_leaf]]
        return nodes

    moves["node"] = renamed(moves["node"], moves["left"])
    return graph._replace(
        edge_child=renamed(graph.edge_child, graph.edge_left),
        mutation_node=renamed(graph.mutation_node, records["position"]),
        recombination_node=renamed(graph.recombination_node, graph.recombination_position),
    )


def separate_ties(ages: np.ndarray, parent: np.ndarray, child: np.ndarray) -> np.ndarray:
    """Ages in which each parent is strictly older than its children, by the least change.

    A time that is drawn by its hazard can round to that of a neighbour.
    """
    ages = ages.copy()
    while (tied := ages[parent] <= ages[child]).any():
        np.maximum.at(ages, parent[tied], np.nextafter(ages[child[tied]], np.inf))
    return ages


def _edges(graph: Genealogy, ages: np.ndarray, sequence_length: float) -> Columns:
    parent, child = graph.edge_parent, graph.edge_child
    ranks = np.empty(len(ages), np.int64)
    ranks[np.argsort(ages, kind="stable")] = np.arange(len(ages))
    order = _stable_order(child)  # a child's edges come from left to right
    order = order[_stable_order(ranks[parent[order]])]
    return {
        "left": graph.edge_left[order].astype(np.float64),
        "right": np.minimum(graph.edge_right[order], float(sequence_length)),
        "parent": parent[order].astype(np.int32),
        "child": child[order].astype(np.int32),
    }


def _indexes(edges: Columns) -> Columns:
    """What `build_index` gives, but far sooner, as the edges are sorted by their parents."""
    lefts, rights = (np.ceil(edges[end]).astype(np.int64) for end in ("left", "right"))
    backwards = len(rights) - 1 - _stable_order(rights[::-1])
    return {
        "edge_insertion_order": _stable_order(lefts).astype(np.int32),
        "edge_removal_order": backwards.astype(np.int32),
    }


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of natural numbers. It is quicker to sort them with their indexes."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    return np.sort(keys << bits | np.arange(len(keys))) & (2**bits - 1)


def _pack(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    whole = "".join(texts)
    lengths = map(len, texts if whole.isascii() else map(str.encode, texts))
    offsets = np.append(0, np.cumsum(np.fromiter(lengths, np.int64, len(texts))))
    return np.frombuffer(whole.encode(), np.int8), offsets


@functools.cache
def _environment() -> dict[str, Any]:
    import numba

    libraries = {library.__name__: {"version": library.__version__} for library in (numba, np)}
    return dict(tskit.provenance.get_environment(extra_libs=libraries))


def _provenance(parameters: dict[str, Any]) -> str:
    return json.dumps(
        {
            "schema_version": "1.0.0",
            "software": {"name": "arbores-ts", "version": __version__},
            "parameters": {"command": "sample", **parameters},
            "environment": _environment(),
        }
    )
