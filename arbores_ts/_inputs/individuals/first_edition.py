"""How release 0.1.0 read a table of populations, for the runs that it began."""

import re
import unicodedata
from pathlib import Path

from arbores_ts._inputs.tables import heading, split_names
from arbores_ts._inputs.text import lines, name_key

_NAMES = (
    "(sample|individual|indiv|ind)s?(id|name)?|i?id|name",
    "(population|pop|group)s?(id|name|code)?",
)


def read_populations(path: Path, wanted: set[str]) -> dict[str, str]:
    """The first two columns, unless a header names both that of individuals and of populations."""
    found: dict[str, str] = {}
    spellings: dict[str, str] = {}
    individual, population = 0, 1
    for _, line in lines(path):
        cells = split_names(line := name_key(line))
        name = "".join(cells[individual : individual + 1])
        if name not in wanted and " " in name and line.split()[0] in wanted:
            cells = line.split()
            name = "".join(cells[individual : individual + 1])
        if name in wanted:
            if cells[:2] == [name, name] and len(cells) > 2 and population == 1:
                del cells[0]
            if label := " ".join("".join(cells[population : population + 1]).split()):
                found[name] = spellings.setdefault(unicodedata.normalize("NFKC", label), label)
        elif not found:
            titles = [heading(cell) for cell in split_names(line.lstrip("# "))]
            named = [[i for i, t in enumerate(titles) if re.fullmatch(p, t)] for p in _NAMES]
            if all(named):
                individual, population = named[0][0], named[1][0]
    return found
