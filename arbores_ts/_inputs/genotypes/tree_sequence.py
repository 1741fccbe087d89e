"""A tree sequence as a source of haplotypes and their ages. Its genealogy is not used."""

import contextlib
import json
import math
from collections.abc import Iterator

import numpy as np
import tskit

from arbores_ts._errors import InputError
from arbores_ts._inputs import intervals
from arbores_ts._inputs.individuals.haploids import Haploids
from arbores_ts._inputs.limits import MAX_POSITION, check_size
from arbores_ts._inputs.source import ABSENT, Batch, Layout, Reading, Rules, batch_rows

#: How far a site may be moved to find a base of its own.
_LARGEST_MOVE = 10


def _name(row: tskit.Individual | tskit.Population) -> str | None:
    metadata = row.metadata
    if isinstance(metadata, bytes) and metadata:
        with contextlib.suppress(ValueError):
            metadata = json.loads(metadata)
    name = metadata.get("name") if isinstance(metadata, dict) else None
    return None if name in (None, "") else str(name)


def _distinct(names: list[str | None], fallback: list[str]) -> list[str]:
    chosen = [name or other for name, other in zip(names, fallback, strict=True)]
    return chosen if len(set(chosen)) == len(chosen) else fallback


class TreeSequenceSource:
    format = "tree sequence"
    rules = Rules(bases_only=False)

    def __init__(self, ts: tskit.TreeSequence, label: str, reading: Reading) -> None:
        self.label = label
        self.contig = reading.region.contig
        self._ts = ts
        self._warnings: list[str] = []
        if not ts.sequence_length <= MAX_POSITION:
            raise InputError(f"{label} is longer than the limit of {MAX_POSITION:,} bases; trim it")
        self._length = math.ceil(ts.sequence_length)
        self._left, self._right = reading.region.clip(0, self._length, label)
        self._positions = self._whole_positions()
        self._choose_nodes(reading)

    def _whole_positions(self) -> np.ndarray:
        exact = self._ts.sites_position
        positions = exact.round().astype(np.int64)
        if (positions == exact).all():
            return positions
        rank = np.arange(len(exact))
        spread = np.minimum(np.maximum.accumulate(positions - rank), self._length - len(exact))
        if spread[0] < 0 or np.abs(spread + rank - exact).max() > _LARGEST_MOVE:
            raise InputError(
                f"{self.label} has sites too dense to be given a base each ({len(exact):,} in a "
                f"length of {self._ts.sequence_length:g}); rescale its coordinates to base pairs"
            )
        moved = int((spread + rank != positions).sum())
        self._warnings.append(
            f"{self.label} has fractional site positions, which are rounded to whole bases"
            + (f"; {moved:,} of them moved to a free base nearby" if moved else "")
        )
        return spread + rank

    def _choose_nodes(self, reading: Reading) -> None:
        ts, selection = self._ts, reading.selection
        nodes = ts.samples()
        owners = ts.nodes_individual[nodes].tolist()
        # A sample node without an individual stands for itself, as in tskit's own VCF.
        groups: dict[int, list[int]] = {owner: [] for owner in sorted(set(owners) - {tskit.NULL})}
        for i, owner in enumerate(owners):
            groups.setdefault(owner if owner != tskit.NULL else -1 - i, []).append(i)
        keys = list(groups)
        names = _distinct(
            [_name(ts.individual(key)) if key >= 0 else None for key in keys],
            [f"tsk_{i}" for i in range(len(keys))],
        )
        kept = selection.indexes(names, self.label)
        self.all_names, self.names = names, [names[group] for group in kept]
        self._haploids = Haploids(reading, names, self.names, self.label)
        # For each sample node: its place among the samples, its column in a batch, and its group.
        members = [
            (i, slot * len(kept) + k, group)
            for k, group in enumerate(kept)
            for slot, i in enumerate(groups[keys[group]])
        ]
        if selection.exclude:
            members.sort()
        places, self._decoded_columns, owner = np.array(members).T
        self._decoded = nodes[places]
        slot, k = np.divmod(self._decoded_columns, len(kept))
        self._slots = int(slot.max()) + 1
        used = (slot == 0) | ~self._haploids.chosen[k]
        self._nodes, self._columns = self._decoded[used], self._decoded_columns[used]
        number = {group: k for k, group in enumerate(g for g in kept if keys[g] >= 0)}
        self._sample_names = [names[group] for group in owner[used]]
        self._individual_names = tuple(names[group] for group in number)
        self._individual = np.array([number.get(group, -1) for group in owner[used]], np.int32)

    def batches(self) -> Iterator[Batch]:
        start, stop = self._positions.searchsorted([self._left, self._right]).tolist()
        check_size(self.label, stop - start, len(self._nodes))
        variant = tskit.Variant(self._ts, samples=self._decoded)
        width = self._slots * len(self.names)
        for part in batch_rows(self._positions, self._left, self._right, width):
            sites = range(part.start, part.stop)
            calls = np.full((len(sites), width), ABSENT, np.int32)
            alleles = []
            for row, site in enumerate(sites):
                variant.decode(site)
                calls[row, self._decoded_columns] = variant.genotypes
                alleles.append(tuple(a for a in variant.alleles if a is not None))
            self._haploids.collapse(calls.reshape(len(sites), self._slots, -1))
            yield Batch(self._positions[part], calls, alleles, [a[0] for a in alleles])

    def _populations(self) -> list[str | None]:
        ts = self._ts
        of_node = ts.nodes_population[self._nodes].tolist()
        used = sorted(set(of_node) - {tskit.NULL})
        names = _distinct([_name(ts.population(i)) for i in used], [f"pop_{i}" for i in used])
        return list(map(dict(zip(used, names, strict=True)).get, of_node))

    def _without_edges(self) -> np.ndarray:
        """Where tskit holds every sample to be missing, as it does outside `keep_intervals`."""
        ts = self._ts
        if ts.num_edges == 0:
            return intervals.NOTHING
        spans = np.column_stack([np.floor(ts.edges_left), np.ceil(ts.edges_right)])
        # Sites speak for themselves: a mutation gives an isolated sample a call.
        sites = np.column_stack([self._positions, self._positions + 1])
        return intervals.complement(intervals.union(spans.astype(np.int64), sites))

    def layout(self) -> Layout:
        return Layout(
            self._left,
            self._right,
            float(self._length),
            self._columns,
            self._sample_names,
            self._individual_names,
            self._individual,
            self._populations(),
            self._without_edges(),
            self._warnings + self._haploids.warnings(),
            times=self._ts.nodes_time[self._nodes],
            time_units=self._ts.time_units,
        )
