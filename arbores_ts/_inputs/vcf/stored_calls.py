"""The samples of a record that comes as arrays, and not as a line of text."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

#: As in VCF Zarr: an integer that is missing, and one that only pads an array.
NO_VALUE, FILL = -1, -2


def spelt(value: Any) -> str:
    """One field of one record or call, which may be a padded list."""
    if isinstance(value, list):
        return ",".join(spelt(item) for item in value if item not in (FILL, "")) or "."
    return "." if value in (NO_VALUE, FILL, "") or value != value else str(value)


@functools.lru_cache(maxsize=4096)
def _spelt_call(is_phased: bool, *alleles: int) -> str:
    return "/|"[is_phased].join(spelt(allele) for allele in alleles if allele != FILL) or "."


@dataclass(slots=True)
class StoredCalls:
    """Of the kept individuals. A field becomes text only if a rule looks at it."""

    #: Individuals by slots.
    alleles: np.ndarray
    phased: np.ndarray
    #: The fields after GT, in the order of the record's FORMAT.
    others: list[np.ndarray]

    def field(self, place: int) -> list[str]:
        """Each individual's value of the key at this place in FORMAT."""
        if place == 0:
            return list(map(_spelt_call, self.phased.tolist(), *self.alleles.T.tolist()))
        return list(map(spelt, self.others[place - 1].tolist()))

    def __str__(self) -> str:
        """The sample columns, as a VCF would have them."""
        fields = map(self.field, range(1 + len(self.others)))
        return "\t".join(map(":".join, zip(*fields, strict=True)))


#: What follows a record's FORMAT.
Samples = str | StoredCalls
