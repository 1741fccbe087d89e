"""Which contigs have records, by a .tbi or .csi index. cyvcf2 only lists those of the header."""

import struct
from pathlib import Path
from typing import NamedTuple

from arbores_ts._errors import InputError
from arbores_ts._inputs.text import open_bytes

#: The most bytes that may follow the last indexed record's block: itself, and the empty last one.
_TAIL = 2**16 + 28


class Index(NamedTuple):
    #: A BCF's index has none.
    names: list[str]
    #: The records of each contig, or else its bins.
    counts: list[int]
    #: The offset of the block in which the last record ends.
    end: int


def _totals(data: bytes, at: int, contigs: int, depth: int, is_csi: bool) -> tuple[list[int], int]:
    """A bin past the real ones holds each contig's count."""
    counts, end, totals_bin = [], 0, (8 ** (depth + 1) - 1) // 7 + 1
    bin_head = struct.Struct("<I8xI" if is_csi else "<II")
    for _ in range(contigs):
        (count,) = (bins,) = struct.unpack_from("<I", data, at)
        at += 4
        for _ in range(bins):
            number, chunks = bin_head.unpack_from(data, at)
            at += bin_head.size + 16 * chunks
            if number == totals_bin:
                (count,) = struct.unpack_from("<Q", data, at - 16)
            elif chunks:
                end = max(end, struct.unpack_from("<Q", data, at - 8)[0] >> 16)
        if not is_csi:
            at += 4 + 8 * struct.unpack_from("<I", data, at)[0]
        counts.append(count)
    return counts, end


def _parse(data: bytes) -> Index:
    if data[:4] == b"TBI\1":
        contigs, length = struct.unpack_from("<I24xI", data, 4)
        names, totals = data[36 : 36 + length], _totals(data, 36 + length, contigs, 5, False)
    elif data[:4] == b"CSI\1":
        depth, length = struct.unpack_from("<B3xI", data, 8)
        (contigs,) = struct.unpack_from("<I", data, 16 + length)
        names, totals = data[44 : 16 + length], _totals(data, 20 + length, contigs, depth, True)
    else:
        raise ValueError("not an index")
    return Index(names.decode().split("\0")[:-1], *totals)


def read_index(path: Path, size: int) -> Index | None:
    """None if it is damaged, or cannot be that of a file of this size."""
    try:
        with open_bytes(path) as file:
            index = _parse(file.read())
    except (InputError, ValueError, struct.error):
        return None
    return index if size - _TAIL <= index.end <= size else None
