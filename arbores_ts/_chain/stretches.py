"""Extra work on the stretches of a block that mix slowest, each as a block of its own."""

from typing import NamedTuple

import numpy as np

from arbores_ts._core.data.sites import Sites, view_sites
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.splice import join_paths, split_path
from arbores_ts._core.model import Model
from arbores_ts._moves.mixture import MOVES, Mixture, update_block


class Stretches(NamedTuple):
    """They must not depend on the trees or the haplotypes that the work changes."""

    #: Their ends, in order.
    ends: np.ndarray
    mixture: Mixture
    #: For each stretch, how many of the mixture's passes it gets, if not all.
    passes: np.ndarray | None = None


def update_stretches(
    stretches: Stretches, path: Path, sites: Sites, model: Model, key: int
) -> tuple[Path, np.ndarray]:
    """Also gives the moves' counts."""
    first, last = stretches.ends.searchsorted([path.left + 1, path.right]).tolist()
    cuts, pieces = [path.left, *stretches.ends[first:last].tolist(), path.right], []
    counts = np.zeros((len(MOVES), 2), np.int64)
    for i, piece in enumerate(split_path(path, cuts), first):
        if i % 2 and piece.right - piece.left > 1:
            own = view_sites(sites, piece.left, piece.right)
            count = None if stretches.passes is None else stretches.passes[i // 2]
            mixture = Mixture(*(part[:count] for part in stretches.mixture))
            piece, _, more = update_block(piece, own, model, mixture, 1.0, key)
            counts += more
        pieces.append(piece)
    return join_paths(pieces), counts
