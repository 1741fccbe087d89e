"""The checking mode, for what lies between blocks and between ranks."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from arbores_ts._core.batch import make_batch
from arbores_ts._core.data.sites import Sites, view_sites
from arbores_ts._core.density import first_misfits
from arbores_ts._core.genealogy.checks import CheckFailed, end_digests
from arbores_ts._core.genealogy.path import Path
from arbores_ts._core.genealogy.paths import as_paths
from arbores_ts._core.model import Model
from arbores_ts._parallel.team import Team


def check_pieces(
    team: Team, pieces: Sequence[Path], sites: Sites, model: Model, contigs: np.ndarray
) -> None:
    """Collective. Every piece is sound, and starts with the tree on which the one before ends."""
    mine = []
    for piece in pieces:
        own = view_sites(sites, piece.left, piece.right)
        batch = make_batch(as_paths(piece), own, model, contigs)
        mine.append((piece.left, piece.right, *end_digests(piece, own, model)))
        if (site := first_misfits(batch)[0]) >= 0:
            raise CheckFailed(f"the tree at {site} cannot explain its site")
    ends = [end for theirs in team.allgather(mine) for end in theirs]
    between = contigs.ravel()[1:-1].reshape(-1, 2).tolist()
    for (_, right, _, last), (left, _, first, _) in pairwise(ends):
        if (right, last) != (left, first) and [right, left] not in between:
            raise CheckFailed(f"neighbours disagree on the tree at {left}")
