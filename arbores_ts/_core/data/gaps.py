"""Bases that some haplotypes lack, and at which the others have no record.

A mutation that only the lacking ones carry is *hidden*. So such a base has the factor 1 + h beside
exp(-m L), for the weight h of its hidden mutations: it is a site whose calls agree or are missing.
There are too many to list. But 1 + h = (1 - p) + (p + h), for any chance p. So a step of the chain
draws for each base which term it has, given the trees, and lists those that have the second as
sites with the weight p + h. That is a Gibbs draw of auxiliary variables, and leaves the posterior
as it was. The larger p is, the less those sites hold the trees to what they were.
"""

import math

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import Record, allocating, entry, inline, kernel
from arbores_ts._core.compiling.records import record_type
from arbores_ts._core.data.likelihood import prune, root_weights
from arbores_ts._core.data.sites import SITE, Sites
from arbores_ts._core.genealogy.block import Block, load_block
from arbores_ts._core.genealogy.path import NULL, Path
from arbores_ts._core.genealogy.tree import apply_ages, copy_tree, list_nodes, root_of
from arbores_ts._core.maths import first_at_or_after
from arbores_ts._core.model import Model
from arbores_ts._core.rng import exponential, seed, uniform
from arbores_ts._problem import MISSING, Gaps

#: A stretch from `left` to `right` with one tree of this `length`, one mutation `rate`, no site,
#: and the same `lacking` haplotypes, up to the position of the next `change` in those. The rest
#: are how far the walk has come in the block's events, the rates and the sites, and its `ages`.
_STRETCH = record_type(
    [
        *[(f, "i8") for f in ("left", "right", "lacking", "change", "event", "row", "site")],
        *[(f, "f8") for f in ("length", "rate", "ages")],
    ]
)


@allocating
def _begin(
    path: Path, model: Model, gaps: Gaps
) -> tuple[Block, np.ndarray, np.ndarray, np.ndarray]:
    """The block, an empty stretch, and for each haplotype its call and its place in the gaps."""
    block, leaves = load_block(path, model, len(path.times) + 1, 0, 1), len(path.times) + 1
    stretches, places = np.zeros(1, _STRETCH), np.empty(leaves, np.int64)
    stretch = stretches[0]
    stretch.right = stretch.change = path.left
    stretch.ages = copy_tree(block.first, block.tree, block.order)
    stretch.row = first_at_or_after(model.contig.rates, len(model.contig.rates), path.left + 1) - 1
    for leaf in range(leaves):
        low, high = gaps.firsts[leaf], gaps.lasts[leaf]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if gaps.ends[middle] <= path.left else (low, middle)
        places[leaf] = low
    return block, stretches, np.zeros(leaves, np.int8), places


@inline
def _find_lacking(stretch: Record, gaps: Gaps, calls: np.ndarray, places: np.ndarray) -> None:
    stretch.lacking, stretch.change = 0, np.iinfo(np.int64).max
    for leaf in range(len(calls)):
        while places[leaf] < gaps.lasts[leaf] and gaps.ends[places[leaf]] <= stretch.left:
            places[leaf] += 1
        if places[leaf] < gaps.lasts[leaf]:
            stretch.change = min(stretch.change, gaps.ends[places[leaf]])
        calls[leaf] = MISSING if places[leaf] % 2 else 0
        stretch.lacking += places[leaf] % 2


@kernel
def _advance(
    block: Block,
    table: np.ndarray,
    model: Model,
    gaps: Gaps,
    stretch: Record,
    calls: np.ndarray,
    places: np.ndarray,
) -> bool:
    """Go to the next stretch in which a mutation can be hidden. False at the block's end."""
    head, events, rates = block.head[0], block.events, model.contig.rates
    while stretch.right < head.right:
        left = stretch.left = stretch.right
        if stretch.change <= left:
            _find_lacking(stretch, gaps, calls, places)
        stretch.right = min(stretch.change, head.right)
        if stretch.lacking == 0:
            continue
        while stretch.site < len(table) and table[stretch.site].position < left:
            stretch.site += 1
        if stretch.site < len(table):
            if table[stretch.site].position == left:
                stretch.right = left + 1
                continue
            stretch.right = min(stretch.right, table[stretch.site].position)
        while stretch.event < head.events and events[stretch.event].position <= left:
            stretch.ages += apply_ages(block.tree, events[stretch.event])
            stretch.event += 1
        if stretch.event < head.events:
            stretch.right = min(stretch.right, events[stretch.event].position)
        while rates[stretch.row + 1].position <= left:
            stretch.row += 1
        stretch.right = min(stretch.right, rates[stretch.row + 1].position)
        stretch.rate = rates[stretch.row].mutation
        stretch.length = stretch.ages + block.tree[root_of(block.tree)].time
        if stretch.rate > 0:
            return True
    return False


@kernel
def _hidden_weight(
    block: Block, site: Record, model: Model, stretch: Record, calls: np.ndarray
) -> float:
    """Make `site` one of the stretch's, and return its h."""
    site.rate, site.prior[0], site.prior[1], site.damaged = stretch.rate, 1.0, 1.0, NULL
    tree, order, partials = block.tree, block.order, block.partials
    prune(tree, order, list_nodes(tree, order), calls, site.rate, model.errors.recurrence, partials)
    _, _, zero, one = root_weights(partials, order[0], site, model, stretch.length)
    return zero + one


@entry
def log_hidden(batch: Batch, gaps: Gaps, width: int, cells: int) -> np.ndarray:
    """By block, the sums of log(1 + h) in so many cells of a width, from that of its left end."""
    sums, site = np.zeros((len(batch.contigs), cells)), np.zeros(1, SITE)
    for i in range(len(sums)):
        path, sites, model = block_at(batch, i)
        block, stretches, calls, places = _begin(path, model, gaps)
        stretch, first = stretches[0], path.left // width
        while _advance(block, sites.table, model, gaps, stretch, calls, places):
            each = math.log1p(_hidden_weight(block, site[0], model, stretch, calls))
            for cell in range(stretch.left // width, (stretch.right - 1) // width + 1):
                bases = min(stretch.right, (cell + 1) * width) - max(stretch.left, cell * width)
                sums[i, cell - first] += bases * each
    return sums


@allocating
def _draw_sites(
    path: Path,
    sites: Sites,
    model: Model,
    gaps: Gaps,
    length: float,
    key: int,
    table: np.ndarray,
    genotypes: np.ndarray,
) -> int:
    """Fill the table and the calls from their start, as far as they have room. Returns how far."""
    block, stretches, calls, places = _begin(path, model, gaps)
    stretch, count, room, rng = stretches[0], 0, len(table), np.empty(1, np.uint64)
    seed(rng, key, path.left + 1)
    while count < room and _advance(block, sites.table, model, gaps, stretch, calls, places):
        chance = min(stretch.rate * length * math.sqrt(stretch.lacking / len(calls)), 1.0)
        mean, position = stretch.rate * stretch.length, stretch.left - 1
        bound = min(chance + mean * math.exp(model.errors.recurrence * mean), 1.0)
        while count < room:
            skipped = exponential(rng) / -math.log1p(-bound) if bound < 1 else 0.0
            if position + 1 + skipped >= stretch.right:
                break
            position += 1 + int(skipped)
            hidden = _hidden_weight(block, table[count], model, stretch, calls)
            if uniform(rng) * bound * (1 + hidden) < chance + hidden:
                table[count].position, table[count].omitted = position, 1 - chance
                for leaf in range(len(calls)):
                    genotypes[count, leaf] = calls[leaf]
                count += 1
    return count


@entry
def draw_gap_sites(
    batch: Batch, gaps: Gaps, length: float, key: int
) -> tuple[np.ndarray, np.ndarray]:
    """The table and the calls of the bases that are listed.

    p is the mutation rate times this `length`, times the root of the lacking share. Candidates come
    at a bound on p + h, so that only they need a pass over the tree.
    """
    room, leaves = (
        64 + batch.site_rows[-1, 1] - batch.site_rows[0, 0],
        batch.sites.genotypes.shape[1],
    )
    while True:
        table, calls, count = np.zeros(room, SITE), np.empty((room, leaves), np.int8), 0
        for i in range(len(batch.contigs)):
            path, sites, model = block_at(batch, i)
            count += _draw_sites(
                path, sites, model, gaps, length, key, table[count:], calls[count:]
            )
        if count < room:
            return table[:count], calls[:count]
        room *= 4
