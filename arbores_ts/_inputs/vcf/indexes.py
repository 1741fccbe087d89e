"""Which contigs have records, by a .tbi or .csi index. cyvcf2 only lists those of the header."""

import struct
from pathlib import Path

from arbores_ts._errors import InputError
from arbores_ts._inputs.text import open_bytes


def _counts(data: bytes, at: int, contigs: int, depth: int, is_csi: bool) -> list[int]:
    """The records of each contig, which a bin past the real ones holds; or else its bins."""
    counts, totals_bin = [], (8 ** (depth + 1) - 1) // 7 + 1
    bin_head = struct.Struct("<I8xI" if is_csi else "<II")
    for _ in range(contigs):
        (count,) = (bins,) = struct.unpack_from("<I", data, at)
        at += 4
        for _ in range(bins):
            number, chunks = bin_head.unpack_from(data, at)
            at += bin_head.size + 16 * chunks
            if number == totals_bin:
                (count,) = struct.unpack_from("<Q", data, at - 16)
        if not is_csi:
            at += 4 + 8 * struct.unpack_from("<I", data, at)[0]
        counts.append(count)
    return counts


def _parse(data: bytes) -> tuple[list[str], list[int]]:
    if data[:4] == b"TBI\1":
        contigs, length = struct.unpack_from("<I24xI", data, 4)
        names, counts = data[36 : 36 + length], _counts(data, 36 + length, contigs, 5, False)
    elif data[:4] == b"CSI\1":
        depth, length = struct.unpack_from("<B3xI", data, 8)
        (contigs,) = struct.unpack_from("<I", data, 16 + length)
        names, counts = data[44 : 16 + length], _counts(data, 20 + length, contigs, depth, True)
    else:
        raise ValueError("not an index")
    return names.decode().split("\0")[:-1], counts


def read_index(path: Path) -> tuple[list[str], list[int]] | None:
    """The contigs' names, which a BCF's index lacks, and their records. None if it is damaged."""
    try:
        with open_bytes(path) as file:
            return _parse(file.read())
    except (InputError, ValueError, struct.error):
        return None
