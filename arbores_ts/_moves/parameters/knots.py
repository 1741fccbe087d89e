"""Move one time of a demography while the trees stay as they are.

Each route is extended along the branches above it and under it. The same routes are then read with
the new slices, in which some join or cut may no longer fit.
"""

import numpy as np

from arbores_ts._core.batch import Batch, block_at
from arbores_ts._core.compiling.jit import entry, kernel
from arbores_ts._core.density import block_totals
from arbores_ts._core.genealogy.block import Block, advance, load_block, store_block
from arbores_ts._core.genealogy.paths import Paths, paths_like, put_path
from arbores_ts._core.genealogy.routes import extend_routes, fits_routes
from arbores_ts._core.genealogy.tree import TOP, copy_tree
from arbores_ts._core.prior.demes import agree, spliced
from arbores_ts._moves.parameters.time_sums import UNIT


@entry
def extended_paths(batch: Batch, homes: np.ndarray) -> Paths:
    """`homes` has each haplotype's deme in every slice up to that of its age."""
    paths = paths_like(batch.paths)
    for i in range(len(batch.contigs)):
        path, _, model = block_at(batch, i)
        block = load_block(path, model, len(homes), 0, 1)
        for leaf in range(len(homes)):
            own = block.first[leaf]
            own.route = spliced(block.slices, homes[leaf], own.time, own.route)
        extend_routes(block.slices, block.first, block.order)
        copy_tree(block.first, block.tree, block.order)
        for event in block.events[: len(path.events)]:
            advance(block, block.tree, event)
        paths = put_path(paths, i, store_block(block))
    return paths


@kernel
def _fits(block: Block, homes: np.ndarray) -> bool:
    tree, slices = block.tree, block.slices
    copy_tree(block.first, tree, block.order)
    for index in block.order[: 2 * len(homes) - 1]:
        node, above = tree[index], tree[tree[index].parent]
        if index < len(homes) and not agree(slices, node.route, homes[index], node.time, node.time):
            return False
        if node.parent != TOP and not agree(
            slices, node.route, above.route, above.time, above.time
        ):
            return False
    for event in block.events[: block.head[0].events]:
        if not fits_routes(slices, tree, event):
            return False
        advance(block, tree, event)
    return True


@entry
def log_priors(batch: Batch, homes: np.ndarray) -> np.ndarray:
    """The number of blocks whose routes do not fit, and the others' log density times UNIT."""
    total = np.zeros(2, np.int64)
    for i in range(len(batch.contigs)):
        path, sites, model = block_at(batch, i)
        block = load_block(path, model, len(homes), 0, 1)
        density = block_totals(block, sites, model)[0] if _fits(block, homes) else -np.inf
        total[0] += not density > -np.inf
        total[1] += round(density * UNIT) if density > -np.inf else 0
    return total
