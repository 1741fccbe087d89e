"""The fields of a VCF's sample columns other than GT, split only where they are asked for."""

import functools
from collections.abc import Iterator, Sequence

from arbores_ts._inputs.vcf.stored_calls import Samples


def format_keys(text: str) -> list[str]:
    """The keys that a FORMAT lists."""
    return text.strip(' "').upper().split(":")


@functools.lru_cache(maxsize=256)
def _places(keys: str) -> dict[str, int]:
    return {key: i for i, key in enumerate(format_keys(keys))}


def _bare(text: str) -> str:
    return text.replace('"', "").replace(" ", "")


class SampleFields:
    """For a batch of records whose columns have been counted: each FORMAT, and what follows it."""

    def __init__(self, formats: list[str], columns: Sequence[Samples], kept: list[int]) -> None:
        self.formats = formats
        self.columns = columns
        self._kept = kept
        self._keys = {key for keys in set(formats) for key in _places(keys)}

    def named(self, formats: list[str]) -> "SampleFields":
        """The same columns, under other keys."""
        return SampleFields(formats, self.columns, self._kept)

    def has(self, *keys: str) -> bool:
        return not self._keys.isdisjoint(keys)

    def rows_with(self, *keys: str) -> list[int]:
        if not self.has(*keys):
            return []
        having = {text for text in set(self.formats) if _places(text).keys() & keys}
        return [row for row, text in enumerate(self.formats) if text in having]

    def rows_without(self, key: str) -> list[int]:
        lacking = {text for text in set(self.formats) if key not in _places(text)}
        return [row for row, text in enumerate(self.formats) if text in lacking] if lacking else []

    def cells(self, row: int) -> list[str]:
        """The whole text of each kept individual."""
        cells = _bare(str(self.columns[row])).split("\t")
        return [cells[i] for i in self._kept]

    def values(self, row: int, *keys: str) -> Iterator[list[str]]:
        """For each key, the text of each kept individual. It is "." where the field is absent."""
        samples, places = self.columns[row], _places(self.formats[row])
        fields = [cell.split(":") for cell in self.cells(row)] if isinstance(samples, str) else []
        for key in keys:
            if (place := places.get(key)) is None:
                yield ["."] * len(self._kept)
            elif not isinstance(samples, str):
                yield [_bare(text) or "." for text in samples.field(place)]
            else:
                # Trailing fields may be dropped.
                yield [(each[place] or ".") if place < len(each) else "." for each in fields]
