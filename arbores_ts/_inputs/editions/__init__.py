"""The editions of the reading rules.

A run is resumed under the edition that began it, so that its posterior stays the same. The readers
hold today's rules alone. Each earlier edition is a module here, which subclasses the edition after
it and overrides what it read differently.
"""

from arbores_ts._inputs.editions.current import Edition
from arbores_ts._inputs.editions.first import First
from arbores_ts._inputs.editions.fourth import Fourth
from arbores_ts._inputs.editions.second import Second
from arbores_ts._inputs.editions.third import Third

__all__ = ["EDITION", "Edition", "edition_numbered"]

_EDITIONS = {1: First, 2: Second, 3: Third, 4: Fourth, 5: Edition}
#: Counts the changes in what is read from a file that an earlier release accepted.
EDITION = max(_EDITIONS)


def edition_numbered(number: int) -> Edition:
    return _EDITIONS.get(number, Edition)(number)
