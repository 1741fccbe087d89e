"""The name of each file in a run folder."""

import os
import re
from pathlib import Path
from typing import NamedTuple

SETTINGS = "settings.json"
RATES = "rates.npz"
JOB = "job.json"
#: Held with flock, as by the first release.
LOCK = "lock"
#: Held with lockf, and removed when the job ends.
POSIX_LOCK = ".lockf"
TRACE = "trace.tsv"
#: The further suffix of a sample that tszip compressed.
COMPRESSED = ".tsz"
#: Matches the files that a killed writer can leave behind.
DRAFTS = ".*.partial"


class Numbered(NamedTuple):
    """Names that differ in a number."""

    prefix: str
    digits: int = 1
    suffix: str = ""
    optional_suffix: str = ""

    def name(self, number: int) -> str:
        return f"{self.prefix}{number:0{self.digits}d}{self.suffix}"

    def find(self, folder: Path) -> dict[int, Path]:
        """Those in `folder` by number, in order. Of two with one number, the shorter name wins."""
        prefix, suffix, optional = map(re.escape, (self.prefix, self.suffix, self.optional_suffix))
        pattern = re.compile(rf"{prefix}(\d+){suffix}({optional})?")
        names = sorted(os.listdir(folder), reverse=True) if folder.is_dir() else []
        found = {int(m[1]): folder / name for name in names if (m := pattern.fullmatch(name))}
        return dict(sorted(found.items()))


CHAIN = Numbered("chain-")
SAMPLE = Numbered("sample-", 6, ".trees", COMPRESSED)
#: The size history and the map that go with a sample, where those are learned.
PARAMETERS = Numbered("parameters-", 6, ".npz")
#: Numbered by sweep.
CHECKPOINT = Numbered("checkpoint-", 9, ".npz")


def draft_name() -> str:
    return DRAFTS.replace("*", os.urandom(8).hex())


def may_be_of_run(file: Path, run: Path) -> bool:
    """Whether writing `file` could replace part of a run. Tables and pages put there are not."""
    inside = run.resolve() in file.resolve().parents
    return inside and file.exists() and (file.suffix not in (".tsv", ".html") or file.name == TRACE)
