"""One locus out of a part that holds several, in its own coordinates, as if it were run alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tskit

from arbores_ts._run.draws.genotypes import HIDDEN
from arbores_ts._run.parts import Placed
from arbores_ts._run.record import Rates


def draw_of(ts: tskit.TreeSequence, place: Placed) -> tskit.TreeSequence:
    (left, right), length, whole = place.span, place.locus.sequence_length, ts.dump_tables()
    edges = whole.edges[(left <= ts.edges_left) & (ts.edges_left < right)]
    nodes = np.union1d(ts.samples(), edges.parent)
    first, end = ts.sites_position.searchsorted([left, right]).tolist()
    sites = whole.sites[first:end]
    low, high = ts.mutations_site.searchsorted([first, end]).tolist()
    mutations = whole.mutations[low:high]

    def renumbered(old: Any) -> np.ndarray:
        return nodes.searchsorted(old).astype(np.int32)

    edges.set_columns(
        edges.left - place.offset,
        np.minimum(edges.right - place.offset, length),
        renumbered(edges.parent),
        renumbered(edges.child),
    )
    sites.position -= place.offset
    mutations.site -= first
    mutations.node = renumbered(mutations.node)
    mutations.parent = np.where(mutations.parent < 0, tskit.NULL, mutations.parent - low)

    tables = tskit.TableCollection(length)
    tables.time_units, tables.metadata_schema = ts.time_units, ts.metadata_schema
    own = {"nodes": whole.nodes[nodes], "edges": edges, "sites": sites, "mutations": mutations}
    for name, table in (whole.table_name_map | own).items():
        getattr(tables, name).replace_with(table)
    metadata = ts.metadata | {"span": [place.locus.left, place.locus.right]}
    metadata["observed"] = rows_of(np.array(metadata["observed"]), place).tolist()
    if place.locus.contig is not None:
        metadata["contig"] = place.locus.contig
    if "switches" in metadata:
        metadata["switches"] = [own and _switches(own, place) for own in metadata["switches"]]
    for key in metadata.keys() & {HIDDEN, "recombinations"}:
        columns = {name: np.array(values) for name, values in metadata[key].items()}
        kept = (left <= columns["position"]) & (columns["position"] < right)
        columns = {name: values[kept] for name, values in columns.items()}
        columns |= {"position": columns["position"] - place.offset}
        columns |= {"node": renumbered(columns["node"])}
        metadata[key] = {name: values.tolist() for name, values in columns.items()}
    tables.metadata = metadata
    return tables.tree_sequence()


def _switches(positions: list[int], place: Placed) -> list[int]:
    first, end = np.searchsorted(positions, [place.span[0] + 1, place.span[1]]).tolist()
    return [0] * (first % 2) + [position - place.offset for position in positions[first:end]]


def rows_of(rows: np.ndarray, place: Placed) -> np.ndarray:
    """What sorted rows of `[left, right)` have of the locus."""
    rows, (left, right) = rows.reshape(-1, 2), place.span
    own = rows[rows[:, 1].searchsorted(left, "right") : rows[:, 0].searchsorted(right)]
    return own.clip(left, right) - place.offset


def _steps(position: np.ndarray, rate: np.ndarray, place: Placed) -> tuple[np.ndarray, np.ndarray]:
    left, right = place.span
    first, end = position.searchsorted(left, "right"), position.searchsorted(right)
    return np.r_[left, position[first:end], right] - place.offset, rate[first - 1 : end]


def rates_of(rates: Rates, place: Placed) -> Rates:
    mutation, recombination = _steps(*rates[:2], place), _steps(*rates[2:4], place)
    return Rates(*mutation, *recombination, rows_of(rates.unobserved, place))


def parameters_of(arrays: Mapping[str, np.ndarray], place: Placed) -> dict[str, np.ndarray]:
    own = dict(arrays)
    if "uncalled" in own:
        own["uncalled"] = rows_of(own["uncalled"], place)
    if "recombination_rate" in own:
        position, rate = _steps(own["recombination_positions"], own["recombination_rate"], place)
        if position[0] > 0:
            position, rate = np.append(0.0, position), np.append(np.nan, rate)
        own["recombination_positions"], own["recombination_rate"] = position, rate
    return own
