"""Compresses an export as its file's name promises: a VCF by htslib, so that it can be indexed."""

import gzip
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def _convert(text: Path, result: Path, mode: str) -> None:
    import cyvcf2

    reader = cyvcf2.VCF(str(text))
    writer = cyvcf2.Writer(str(result), reader, mode=mode)
    try:
        writer.write_header()
        for record in reader:
            if writer.write_record(record) < 0:
                raise OSError(0, f"htslib failed to write to {result.parent}")
    finally:
        writer.close()
        reader.close()


@contextmanager
def packed(file: IO[str], suffix: str, is_vcf: bool) -> Iterator[IO[str]]:
    """A stream whose text reaches `file` in the form of this suffix."""
    if suffix not in (".gz", ".bgz", ".bcf"):
        yield file
        return
    binary = file.buffer  # type: ignore[attr-defined]
    if not is_vcf:
        compressor = gzip.GzipFile("", "wb", fileobj=binary, mtime=0)
        with io.TextIOWrapper(compressor, "utf-8", newline="") as stream:
            yield stream
        return
    with tempfile.TemporaryDirectory(prefix="arbores-ts-") as folder:
        text, result = Path(folder, "text.vcf"), Path(folder, "packed")
        with text.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        _convert(text, result, "wb" if suffix == ".bcf" else "wz")
        with result.open("rb") as source:
            shutil.copyfileobj(source, binary)
