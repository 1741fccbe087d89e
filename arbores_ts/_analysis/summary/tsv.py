"""Write tables as tab-separated text that R, pandas and spreadsheets read alike."""

import csv
import math
from collections.abc import Mapping
from typing import IO

import numpy as np

_CHUNK = 10_000


def write_tsv(table: Mapping[str, np.ndarray], stream: IO[str], header: bool = True) -> None:
    writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
    if header:
        writer.writerow(table)
    for start in range(0, len(next(iter(table.values()))), _CHUNK):
        columns = (map(_cell, column[start : start + _CHUNK].tolist()) for column in table.values())
        writer.writerows(zip(*columns, strict=True))


def _cell(value: str | int | float) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula.
        formula = len(value) > 1 and value.lstrip().startswith(("=", "+", "-", "@"))
        return ("'" * formula + value).replace("\r", " ")
    if isinstance(value, int):
        return str(value)
    if math.isnan(value):
        return "NA"
    return f"{value:.6g}".replace("inf", "Inf")
