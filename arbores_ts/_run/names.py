"""The name of each file in a run folder."""

import os
import re
from pathlib import Path
from typing import NamedTuple

SETTINGS = "settings.json"
RATES = "rates.npz"
JOB = "job.json"
#: With several contigs, the table of those.
PARTS = "parts.tsv"
#: Held with flock, as by the first release.
LOCK = "lock"
#: Held with lockf, and removed when the job ends.
POSIX_LOCK = ".lockf"
TRACE = "trace.tsv"
#: Within a chain's folder: the draws that --until-mixed keeps, under their next numbers.
STAGE = ".next"
#: The further suffix of a sample that tszip compressed.
COMPRESSED = ".tsz"
#: Matches the files that a killed job can leave behind.
DRAFTS = f".{'[0-9a-f]' * 16}.partial"


class Numbered(NamedTuple):
    """Names that differ in a number."""

    prefix: str
    digits: int = 1
    suffix: str = ""
    optional_suffix: str = ""

    def name(self, number: int) -> str:
        return f"{self.prefix}{number:0{self.digits}d}{self.suffix}"

    @property
    def _pattern(self) -> re.Pattern[str]:
        prefix, suffix, optional = map(re.escape, (self.prefix, self.suffix, self.optional_suffix))
        return re.compile(rf"{prefix}(\d+){suffix}({optional})?")

    def matches(self, name: str) -> bool:
        return bool(self._pattern.fullmatch(name))

    def find(self, folder: Path) -> dict[int, Path]:
        """Those in `folder` by number, in order. Of two with one number, the shorter name wins."""
        pattern = self._pattern
        names = sorted(os.listdir(folder), reverse=True) if folder.is_dir() else []
        found = {int(m[1]): folder / name for name in names if (m := pattern.fullmatch(name))}
        return dict(sorted(found.items()))


CHAIN = Numbered("chain-")
#: With several contigs, each of these has the rates and the chains' draws for some of them.
PART = Numbered("part-", 3)
SAMPLE = Numbered("sample-", 6, ".trees", COMPRESSED)
#: The size history and the map that go with a sample, where those are learned.
PARAMETERS = Numbered("parameters-", 6, ".npz")
#: Numbered by sweep. This is the head, and the other shards add the start of their digests.
CHECKPOINT = Numbered("checkpoint-", 9, ".npz")
SHARD = re.compile(r"checkpoint-(\d+)\.[0-9a-f]{16}\.npz")


def draw_folders(run: Path, parts: int, chain: int) -> list[Path]:
    """Those of one chain, for each part. A run of one contig has no parts, and one such folder."""
    return [run / PART.name(k) / CHAIN.name(chain) for k in range(parts)] or [
        run / CHAIN.name(chain)
    ]


def shard_of(head: Path, digest: str) -> Path:
    return head.with_suffix(f".{digest[:16]}.npz")


def draft_name() -> str:
    return f".{os.urandom(8).hex()}.partial"


def is_of_run(name: str) -> bool:
    """Whether a run folder keeps this name for itself."""
    is_numbered = CHAIN.matches(name) or PART.matches(name)
    return name in (SETTINGS, RATES, JOB, PARTS, LOCK, POSIX_LOCK) or is_numbered


def is_of_chain(name: str) -> bool:
    """Whether a chain's folder keeps this name for itself."""
    is_numbered = any(kind.matches(name) for kind in (SAMPLE, PARAMETERS, CHECKPOINT))
    return name == TRACE or is_numbered or bool(SHARD.fullmatch(name))


def run_of(file: Path) -> Path | None:
    """The run that has this file, or that would take it for its own if it were written."""
    for place in (Path(os.path.abspath(file)), Path(os.path.realpath(file))):
        name, folder = place.name.lower(), place.parent  # some file systems ignore the case
        if is_of_chain(name) and CHAIN.matches(folder.name):
            folder = folder.parent
        elif not is_of_run(name):
            continue
        if PART.matches(folder.name) and os.path.exists(folder.parent / PARTS):
            return folder.parent
        if any(os.path.exists(folder / sign) for sign in (RATES, CHAIN.name(0))):
            return folder
    return None
