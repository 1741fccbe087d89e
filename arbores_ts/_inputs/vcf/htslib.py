"""What only htslib can do: decode BCF, and jump to a region through an index.

Both give lines of VCF text, so that every kind of VCF meets the same rules afterwards. The lines
have no numbers, which is shown by the number 0.

cyvcf2's arrays are not used: they take the number of samples from the header, so a record that has
more loses some unnoticed, and one that has fewer is filled from stray memory. Its text shows both.
"""

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from arbores_ts._errors import ArboresError, InputError
from arbores_ts._inputs.genome.contigs import contig_key
from arbores_ts._inputs.region import Region
from arbores_ts._inputs.text import is_bgzf


def _library() -> Any:
    """cyvcf2, told to print nothing. A faulty installation must not pass for a faulty file."""
    try:
        import cyvcf2

        cyvcf2.cyvcf2.set_htslib_log_level(0)
    except (ImportError, AttributeError, ValueError) as error:
        raise ArboresError(
            f"BCF files and indexes need cyvcf2 0.33 or later, and it failed ({error}): "
            "`pip install --upgrade cyvcf2`"
        ) from error
    return cyvcf2


def _open(cyvcf2: Any, path: Path) -> Any:
    # An absolute path cannot be taken for a URL, but what follows this mark could be.
    name = os.path.abspath(path)
    if "##idx##" in name:
        raise InputError(f"{path} has '##idx##' in its path, which htslib misreads; rename it")
    return cyvcf2.VCF(name, lazy=True)


def _as_lines(path: Path, reader: Any, records: Iterable[Any]) -> Iterator[tuple[int, str]]:
    try:
        for record in records:
            yield 0, str(record).rstrip()
    except Exception as error:  # cyvcf2 raises nothing more specific.
        raise _damaged(path) from error
    finally:
        reader.close()


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or truncated; copy or download it again")


def bcf_lines(path: Path) -> Iterator[tuple[int, str]]:
    cyvcf2 = _library()
    try:
        reader = _open(cyvcf2, path)
        header = reader.raw_header.splitlines()
    except InputError:
        raise
    except Exception as error:
        raise _damaged(path) from error
    yield from ((0, line) for line in header)
    yield from _as_lines(path, reader, reader)


def trusted_index(path: Path) -> Path | None:
    indexes = [index for end in (".csi", ".tbi") if (index := Path(f"{path}{end}")).is_file()]
    if not indexes or not is_bgzf(path):
        return None
    # Copying a file and its index together can leave them a moment apart, in either order.
    return None if indexes[0].stat().st_mtime < path.stat().st_mtime - 2 else indexes[0]


class Queries:
    """Any number of regions from one file, whose header and index are read once."""

    def __init__(self, path: Path, index: Path) -> None:
        self._path, cyvcf2 = path, _library()
        try:
            self._reader = _open(cyvcf2, path)
            self._reader.set_index(os.path.abspath(index))
        except Exception as error:
            raise _damaged(path) from error

    def contigs(self) -> list[str]:
        """A BCF's, in the order by which its index numbers them."""
        return list(self._reader.seqnames)

    def lines(self, contig: str, region: Region) -> Iterator[tuple[int, str]]:
        try:
            for record in _from_index(self._reader, contig, region):
                yield 0, str(record).rstrip()
        except Exception as error:
            raise _damaged(self._path) from error


def indexed_lines(path: Path, region: Region) -> Iterator[tuple[int, str]]:
    """The records around the region; none at all if there is no index to be trusted."""
    if region.contig is None or (index := trusted_index(path)) is None:
        return
    cyvcf2 = _library()
    try:
        reader = _open(cyvcf2, path)
        reader.set_index(os.path.abspath(index))
        names = [name for name in reader.seqnames if contig_key(name) == contig_key(region.contig)]
    except Exception:
        return
    if len(names) == 1:
        yield from _as_lines(path, reader, _from_index(reader, names[0], region))


def _from_index(reader: Any, contig: str, region: Region) -> Iterator[Any]:
    """cyvcf2's query ends quietly at a damaged block, so it serves only to find the first record.
    Reading on from there raises."""
    query = reader(f"{contig}:{max(region.left or 1, 1)}")
    for first in query:
        for record in itertools.chain([first], reader):
            if not record.CHROM[:1].isalnum():
                raise ValueError("htslib took a comment or a blank line for a record")
            if record.CHROM != contig or record.POS >= (region.right or math.inf):
                break
            yield record
        return
