"""Part a node that spans a whole block in two, for a starting state that cannot explain a site.

A bridge cannot leave a node that both its ends hold. So a young node, which is long, can bar every
repair. One event that nudges its time turns it into two nodes, and a bridge can pass between those.
"""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.data.sites import Sites, view_sites
from arbores_ts._core.genealogy.path import EVENT, Path
from arbores_ts._core.genealogy.splice import join_paths, slice_path, split_path
from arbores_ts._core.model import Model
from arbores_ts._parallel.team import Team


class Parting(NamedTuple):
    """From this position on, the node at this time is another one."""

    position: int
    time: float


def choose_parting(piece: Path, sites: Sites, model: Model, site: int) -> Parting | None:
    """The youngest node that spans the piece over both alleles, at the nearest free gap."""
    tree, last = slice_path(piece, site, site), slice_path(piece, piece.right, piece.right)
    alleles = [{call} for call in view_sites(sites, site, site + 1).genotypes[0].tolist()]
    for left, right in tree.children.tolist():
        alleles.append(alleles[left] | alleles[right])
    mixed = [{0, 1} <= under for under in alleles[len(tree.times) + 1 :]]
    times = tree.times[mixed & np.isin(tree.times, np.intersect1d(piece.times, last.times))]

    taken = piece.events["position"]
    near = np.concatenate([[site], taken, taken + 1, model.contig.rates["position"] + 1])
    near = np.setdiff1d(near[(piece.left < near) & (near < piece.right)], taken)
    rows = model.contig.rates["position"].searchsorted(near - 1, "right") - 1
    gaps = near[model.contig.rates["recombination"][rows] > 0]
    if len(times) == 0 or len(gaps) == 0:
        return None
    return Parting(int(gaps[np.abs(gaps - site).argmin()]), float(times[0]))


def part_nodes(path: Path | None, mine: list[Parting], model: Model, team: Team) -> Path | None:
    """Make every rank's partings, each listed from left to right. A collective."""
    partings = [parting for theirs in team.allgather(mine) for parting in theirs]
    old = np.array([parting.time for parting in partings])
    # A nudge passes no other time in the path, so it leaves every tree and event in order.
    own = [] if path is None else [path.times, path.events["cut"], path.events["time"]]
    times = np.sort(np.concatenate([*own, model.prior.ancient["time"], [np.inf]]))
    ceilings = np.min([2 * old, *team.allgather(times[times.searchsorted(old, "right")])], axis=0)
    for i, (position, time) in reversed(list(enumerate(partings))):
        new = time + (ceilings[i] - time) * (i + 1) / (len(partings) + 1)
        if path is not None and ceilings[i] > time * (1 + 1e-14 * len(partings)):
            path = _part_node(path, position, time, new, model)
    return path


def _part_node(path: Path, position: int, old: float, new: float, model: Model) -> Path:
    def nudged(piece: Path) -> Path:
        return piece._replace(times=np.where(piece.times == old, new, piece.times))

    if position > path.right:
        return path
    if position <= path.left:
        return nudged(path)
    before, gap, after = split_path(path, [path.left, position - 1, position, path.right])
    index, leaves = int(gap.times.searchsorted(old)), len(gap.times) + 1
    node, sibling = gap.children[index]
    sampled = model.prior.ancient["time"][model.prior.ancient["leaf"] == node].sum()
    cut = (old + (gap.times[node - leaves] if node >= leaves else sampled)) / 2
    event = position, cut, new, node, leaves + index, sibling, sibling, 2 * leaves - 1
    return join_paths([before, gap._replace(events=np.array([event], EVENT)), nudged(after)])
