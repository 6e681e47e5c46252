"""The CSV files that list a dataset's recordings or an instrument's samples."""

import csv
import io
from pathlib import Path

from n2n_jax.errors import InputError
from n2n_jax.files import decode_text, read_input


def csv_rows(table: Path, known_column: str = "midi_filename") -> list[dict[str, str]]:
    """The table may have been through a spreadsheet, to change its splits. Its header has `known_column`."""
    text = decode_text(read_input(table), str(table))
    delimiter = max(",;\t|", key=text.count)
    lines = io.StringIO(text, newline=None)
    rows = []
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        cells = [cell.strip() for cell in row]
        if any(cells):
            rows.append(cells)

    for index, cells in enumerate(rows):
        names = [cell.lower() for cell in cells]
        if known_column in names:
            body = rows[index + 1 :]
            return [dict(zip(names, row, strict=False)) for row in body]
    raise InputError(f"{table}: has no {known_column} column")
