"""Small tables of text, however a person or a spreadsheet has written them."""

import csv


def split(line: str) -> list[str]:
    for delimiter in "\t;,":
        if delimiter in line:
            return [c.strip() for c in next(csv.reader([line], delimiter=delimiter)) if c.strip()]
    return line.split()
