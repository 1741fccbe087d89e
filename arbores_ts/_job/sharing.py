"""Gets each part of the input from the ranks that read it to the ranks that sample it."""

from typing import NamedTuple

import numpy as np

from arbores_ts._chain.layout import Layout
from arbores_ts._chain.parts import Parts, axis_offsets, group_loci
from arbores_ts._chain.plan import Plan
from arbores_ts._core.data.sites import Sites, slice_sites
from arbores_ts._genome import Genome, joined, with_columns
from arbores_ts._parallel.groups import Group
from arbores_ts._parallel.team import Among, Team
from arbores_ts._problem import Problem
from arbores_ts._run.draws.tables import SampleBuilder
from arbores_ts._run.parts import Placed


class Dealt(NamedTuple):
    """The input in parts. A part's *home* is the rank that has all of it, and plans it."""

    #: For each part: its home, its span on the axis, and where its files' positions count from.
    homes: list[int]
    spans: list[tuple[int, int]]
    origins: list[int]
    #: Those at home here, by number, in the positions of their files.
    own: dict[int, Problem]
    #: Empty for a run of one contig.
    table: list[Placed]

    def on_axis(self, world: Team) -> Parts:
        """For a rank that is a home."""
        own = {k: joined([x], [self.origins[k]]) if self.table else x for k, x in self.own.items()}
        return Parts(Among(world, sorted({*self.homes})), own)


class Output(NamedTuple):
    """What a rank needs to write the draws of a part in which it has blocks."""

    part: int
    span: tuple[int, int]
    origin: int
    plan: Plan
    builder: SampleBuilder
    #: Those of the team that have it too.
    ranks: range


def deal(world: Team, read: Problem | Genome | None) -> Dealt:
    """Collective. A part's home is the rank that read its first locus. A Genome is emptied."""
    if not isinstance(read, Genome):
        span = world.broadcast(read and (read.left, read.right))
        return Dealt([0], [span], [0], {0: read} if read else {}, [])
    loci, problems = read.loci, read.problems
    groups, offsets = group_loci(loci), axis_offsets(loci)
    kinds = [(x.links is not None, x.likelihoods is not None) for x in problems.values()]
    reports = world.allgather(([*problems], {*kinds}))
    readers = {i: rank for rank, (own, _) in enumerate(reports) for i in own}
    links, likelihoods = np.any([kind for _, some in reports for kind in some], axis=0).tolist()
    homes, origins = [readers[x[0]] for x in groups], [offsets[x[0]] for x in groups]
    table = [Placed(loci[i], k, offsets[i] - origins[k]) for k, x in enumerate(groups) for i in x]

    outgoing: dict[int, dict[int, Problem]] = {}
    for i in [*problems]:
        outgoing.setdefault(homes[table[i].part], {})[i] = problems.pop(i)
    mine = [k for k, home in enumerate(homes) if home == world.rank]
    for some in world.exchange(outgoing, {readers[i] for k in mine for i in groups[k]}).values():
        while some:
            problems.update([some.popitem()])
    own = {}
    for k in mine:
        whole = joined([problems.pop(i) for i in groups[k]], [table[i].offset for i in groups[k]])
        own[k] = with_columns(whole, links, likelihoods)
    spans = [(loci[x[0]].left + offsets[x[0]], loci[x[-1]].right + offsets[x[-1]]) for x in groups]
    return Dealt(homes, spans, origins, own, table)


def holders(layout: Layout, span: tuple[int, int], size: int) -> range:
    """The ranks of a team that have blocks in a part. Those with none count among the last's."""
    first, end = layout.firsts[layout.contigs[:, 0].searchsorted(span)].tolist()
    shares = layout.shares(size)
    stop = size if end == layout.num_blocks else int(shares.searchsorted(end))
    return range(int(shares.searchsorted(first, "right")) - 1, stop)


def share(
    world: Team,
    groups: list[Group],
    dealt: Dealt,
    blank: Plan,
    made: dict[int, tuple[Plan, SampleBuilder, Sites]],
) -> tuple[Plan, Sites, list[Output]]:
    """Collective. This rank's plan, sites and outputs, from what the homes have `made`.

    A home keeps no more than the others. The `blank` plan lacks what runs along the genome.
    """
    by_size = {size: blank.reaches(size) for size in {len(group.ranks) for group in groups}}
    reaches = np.array([reach for group in groups for reach in by_size[len(group.ranks)]])
    team = next(group.ranks for group in groups if world.rank in group.ranks)
    plans, pieces, outputs = {}, {}, []
    # Neighbouring parts share a rank, so in their own order each would wait for the one before.
    for k in sorted(range(len(dealt.homes)), key=lambda k: k % 2):
        home, span = dealt.homes[k], dealt.spans[k]
        is_needed = (reaches[:, 0] < span[1]) & (span[0] < reaches[:, 1])
        is_needed |= (k == len(dealt.homes) - 1) & (reaches[:, 0] >= span[1])
        takers = np.flatnonzero(is_needed).tolist()
        if world.rank != home and world.rank not in takers:
            continue
        plan, builder, sites = made.pop(k, (None, None, None))
        ranks = Among(world, [home, *(rank for rank in takers if rank != home)])
        plan, builder = ranks.broadcast((plan, builder))
        if sites is None:
            pieces[k] = world.exchange({}, [home])[home]
        else:
            for rank in takers:
                piece = slice_sites(sites, *reaches[rank])
                if rank == home:
                    pieces[k] = piece
                else:
                    world.exchange({rank: piece}, [])
        if world.rank in takers:
            plans[k] = plan
            writers = holders(blank.layout, span, len(team))
            if world.rank - team.start in writers:
                outputs.append(Output(k, span, dealt.origins[k], plan, builder, writers))
    *by_field, haplotypes = zip(*(pieces[k] for k in sorted(pieces)), strict=True)
    columns = [np.concatenate(some, dtype=some[0].dtype) for some in by_field]
    own = blank.along([plans[k] for k in sorted(plans)])
    return own, Sites._make([*columns, haplotypes[0]]), outputs
