"""Blocks leave no mark on the samples. scripts/verification/no_seams.py does this at length."""

import pytest
import seams

SMALL = {"haplotypes": 4, "block_size": 15_000, "burn_in": 30, "thin": 3, "num_samples": 5}
pytestmark = pytest.mark.filterwarnings("ignore::arbores_ts.InputWarning")


def test_boundaries_are_like_the_middles_of_blocks():
    rows = seams.compare(30, threads=1, **SMALL)
    assert [row for row in rows if not abs(row.z) < 4] == []


def test_windows_that_are_stitched_together_would_be_noticed():
    breakpoints, *_ = seams.compare(6, stitch=True, threads=1, **SMALL)
    assert breakpoints.z > 4
