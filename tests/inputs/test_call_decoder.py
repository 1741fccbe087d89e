"""The quick ways to decode a batch of calls agree with the plain one."""

import itertools

import pytest

from arbores_ts._errors import InputError
from arbores_ts._inputs.vcf.calls import CallDecoder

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
