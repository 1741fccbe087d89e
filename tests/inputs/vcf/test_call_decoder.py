"""The quick ways to decode a batch of calls agree with the plain one."""

import itertools

import numpy as np
import pytest

from arbores_ts._errors import InputError
from arbores_ts._inputs.vcf.calls import CallDecoder
from arbores_ts._inputs.vcf.stored_calls import StoredCalls

#: Most are as long as two plain calls, without being that.
COLUMNS = ["0|1\t1/0", "0\t1|0|1", "0|1\t0\t1", "0|1|1|0", "1:2\t0|1", "0|é\t1|0", "0|1", "1\t."]
COLUMNS += ["0|1\t1|0\t0|0", "0|1\t10|1"]


def decode(columns, keys, kept):
    try:
        calls = CallDecoder(["a", "b"], kept).decode(
            [keys] * len(columns), columns, lambda row, why: InputError(f"{row} {why}")
        )
    except InputError as error:
        return str(error)
    return [part.tolist() for part in calls]


@pytest.mark.parametrize("kept", [[0, 1], [1, 0], [0]])
def test_cells_are_found_whatever_their_widths(kept):
    for columns in map(list, itertools.product(COLUMNS, repeat=2)):
        # Only the plain way reads a FORMAT in small letters.
        assert decode(columns, "GT", kept) == decode(columns, "gt", kept), columns


@pytest.mark.parametrize("slots", [1, 2, 4])
@pytest.mark.parametrize("values", [(0, 1), (-1, 0, 1, 12), (-2, -1, 0, 1)])
@pytest.mark.parametrize("padding_last", [True, False])
def test_arrays_give_the_calls_of_their_text(slots, values, padding_last):
    rng = np.random.default_rng(slots)
    alleles = rng.choice(values, (30, 3, slots)).astype(np.int8)
    if padding_last:
        alleles[np.logical_or.accumulate(alleles == -2, axis=2)] = -2
    stored = [StoredCalls(row, rng.random(3) < 0.5, []) for row in alleles]
    decoder = CallDecoder(["a", "b", "c"], [0, 1, 2])
    got, wanted = (
        decoder.decode(["GT"] * 30, each, None) for each in (stored, [*map(str, stored)])
    )
    for first, second in zip(got, wanted, strict=True):
        np.testing.assert_array_equal(first, second, strict=True)
