"""Read a run folder, which a running sampler may still be adding to."""

import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
import tskit

from arbores_ts._errors import InputError
from arbores_ts._run import names, parts
from arbores_ts._run.record import FORMAT_VERSION, NewerFormat, Rates, Record
from arbores_ts._run.trace import Trace


def read_record(directory: Path) -> Record:
    file = directory / names.SETTINGS
    if not file.is_file():
        if (directory.parent / names.SETTINGS).is_file():
            raise InputError(f"{directory} is part of a run: give its folder, {directory.parent}")
        cause = f"has no {names.SETTINGS}" if directory.is_dir() else "is not a folder"
        raise InputError(f"{directory} {cause}: give the --out folder of `arbores-ts sample`")
    try:
        return Record.from_json(json.loads(file.read_text(encoding="utf-8-sig")))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(file, error) from error
    except NewerFormat as version:
        raise InputError(
            f"{directory} has format version {version}, and this arbores-ts reads up to "
            f"{FORMAT_VERSION}: upgrade arbores-ts"
        ) from None


def read_rates(directory: Path) -> Rates:
    file = directory / names.RATES
    try:
        with np.load(file, allow_pickle=False) as arrays:
            return Rates(*(arrays[name] for name in Rates._fields))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise _damaged(file, error) from error


def read_parts(directory: Path, record: Record) -> list[parts.Placed]:
    file = directory / names.PARTS
    try:
        table = parts.from_text(file.read_text(encoding="utf-8-sig"))
        if len(table) != record.input["contigs"]:
            raise ValueError(f"it lists {len(table):,} of {record.input['contigs']:,} contigs")
        return table
    except (OSError, ValueError) as error:
        raise _damaged(file, error) from error


def chain_folders(directory: Path, planned: int) -> list[Path]:
    """One folder for each chain; those of chains that have yet to start need not exist."""
    count = max([planned - 1, *names.CHAIN.find(directory)]) + 1
    return [directory / names.CHAIN.name(k) for k in range(count)]


def read_sample(file: Path) -> tskit.TreeSequence:
    try:
        if file.suffix != names.COMPRESSED:
            return tskit.load(file)
        import tszip

        return tszip.decompress(file)
    except ImportError as error:
        raise InputError(f"{file} is compressed: `pip install tszip` to read it") from error
    except MemoryError:
        raise
    except Exception as error:  # tskit, kastore, tszip and zarr share no base class for errors
        raise _damaged(file, error) from error


def read_arrays(file: Path) -> dict[str, np.ndarray]:
    try:
        with open(file, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise _damaged(file, error) from error


def read_trace(chain: Path) -> Trace | None:
    """As far as it is written."""
    file = chain / names.TRACE
    try:
        return Trace.from_text(file.read_text(encoding="utf-8-sig")) if file.exists() else None
    except (OSError, ValueError) as error:
        raise _damaged(file, error, "delete it, as the checkpoints hold a copy") from error


def _damaged(
    file: Path, error: Exception, remedy: str = "restore it from a copy of the run"
) -> InputError:
    cause = " ".join(str(getattr(error, "strerror", None) or error).split())
    return InputError(f"cannot read {file} ({cause}): {remedy}")
