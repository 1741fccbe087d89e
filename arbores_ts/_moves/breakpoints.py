"""Move each event along the genome, between its neighbours."""

import numpy as np

from arbores_ts._core.block import Block, place
from arbores_ts._core.density import log_gap
from arbores_ts._core.jit import kernel
from arbores_ts._core.likelihood import log_sites
from arbores_ts._core.maths import first_at_or_after
from arbores_ts._core.model import Model
from arbores_ts._core.rng import accept, below, uniform
from arbores_ts._core.sites import Sites
from arbores_ts._core.tree import apply, copy_tree, is_silent, root_of


@kernel
def move_breakpoints(
    block: Block, sites: Sites, model: Model, share: float, rng: np.ndarray
) -> tuple[int, int]:
    """Try a share of the events, and return the numbers tried and accepted.

    Mutations are summed over, so draw them again afterwards.
    """
    head, tree, events, moved = block.head[0], block.tree, block.events, block.spare_events[0]
    ages = copy_tree(block.first, tree, block.order)
    tried = accepted = 0
    for i in range(head.events):
        event = events[i]
        if uniform(rng) >= share:
            if not is_silent(event):
                ages += event.age - tree[event.dead].age
                apply(tree, event)
            continue
        tried += 1
        low = events[i - 1].position if i > 0 else head.left
        high = events[i + 1].position - 1 if i + 1 < head.events else head.right
        place(moved, model, low + 1 + below(rng, high - low))
        length = ages + tree[root_of(tree)].age
        ratio = log_gap(moved, length) - log_gap(event, length)
        if not is_silent(event):
            count = len(sites.table)
            first = first_at_or_after(sites.table, count, min(moved.position, event.position))
            last = first_at_or_after(sites.table, count, max(moved.position, event.position))
            gain = log_sites(block, tree, sites, first, last, model)
            ages += event.age - tree[event.dead].age
            apply(tree, event)
            gain -= log_sites(block, tree, sites, first, last, model)
            ratio += gain if moved.position > event.position else -gain
            ratio -= (moved.exposure - event.exposure) * (length - ages - tree[root_of(tree)].age)
        if accept(rng, ratio):
            accepted += 1
            place(event, model, moved.position)
    return tried, accepted
