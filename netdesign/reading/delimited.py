"""Text files split into fields, by a separator or by alignment."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from netdesign.errors import InputError
from netdesign.reading.layout import HEAD_ROWS, is_header, is_numberlike, table_from_rows
from netdesign.reading.table import Table

__all__ = ["read_delimited"]

_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ALIASES = {name: mark for mark, plural in _NAMES.items() for name in (plural, plural[:-1])}
_LEADING_COMMENTS = re.compile(r"(?:[ \t]*(?:#[^\n]*)?\n)*")


def read_delimited(text: str, source: str, delimiter: str | None, expect: Sequence[str]) -> Table:
    """Read CSV, TSV, RDB or space-aligned text."""
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    text = _without_leading_comments(text, expect)
    if delimiter is None:
        delimiter = _detect(text.lstrip("\n")[:200_000], expect)
    delimiter = {**_ALIASES, "\\t": "\t", "whitespace": " "}.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"delimiter = {delimiter!r} must be one character, 'tab' or 'space'.")
    rows = _aligned(text, source, expect) if delimiter == " " else _split(text, delimiter, source)
    table = replace(table_from_rows(rows, source, expect), delimiter=delimiter)
    return table.noting(f"Fields are separated by {_NAMES.get(delimiter, repr(delimiter))}.")


def _without_leading_comments(text: str, expect: Sequence[str]) -> str:
    """Blank the comments above the table, but for a last one that is its header."""
    end = match.end() if (match := _LEADING_COMMENTS.match(text)) else 0
    comments, rest = text[:end].rstrip(), text[end:]
    if not comments:
        return text
    above, _, last = comments.rpartition("\n")
    following = re.split(r"[,;|\s]+", rest[:5000].partition("\n")[0].replace('"', ""))
    numbers = sum(map(is_numberlike, following))
    if (
        numbers > 1
        and not is_header(following, expect)
        and is_header(re.split(r"[,;|\s#]+", last), expect)
    ):
        header = re.sub(r"^\s*#(?![,;|\t])", " ", last)
        return "\n" * (above.count("\n") + bool(above)) + header + text[len(comments) :]
    return "\n" * text.count("\n", 0, end) + rest


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _detect(sample: str, expect: Sequence[str]) -> str:
    """Choose the separator that splits the header and the data into the same fields."""
    best, best_score = " ", (False, 0.0, 0)
    for delimiter in "\t;|,":
        if delimiter not in sample:
            continue
        try:
            rows = [r for r in islice(_reader(sample, delimiter), HEAD_ROWS) if "".join(r).strip()]
        except csv.Error:
            rows = [line.split(delimiter) for line in sample.split("\n")[:HEAD_ROWS] if line]
        if not rows:
            continue
        lower = rows[len(rows) // 2 :]
        width, count = Counter(map(len, lower)).most_common(1)[0]
        head = [row for row in rows[:60] if len(row) > 1]
        named = any(is_header(row, expect) for row in head[:40])
        has_titles = any(
            len(row) >= width - 1 and sum(bool(re.search(r"\d", c)) for c in row) <= len(row) / 2
            for row in head
        )
        has_data = any(is_numberlike(cell) for row in lower for cell in row)
        share = count / len(lower)
        if (
            not named
            and not has_titles
            and len(rows[0]) == 1
            and is_header(rows[0][0].split(), expect)
        ):
            continue
        if named or (
            width > 1 and share >= 0.5 and (has_titles or (has_data and "  " not in sample))
        ):
            score = (named, round(share, 1) + has_titles, width)
            if score > best_score:
                best, best_score = delimiter, score
    return best


def _split(text: str, delimiter: str, source: str) -> list[list[str]]:
    # The default of 128 kB is less than a polygon written as WKT.
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))
    rows = list(_reader(text, delimiter))
    if (
        re.match(r'"[^\n]*"\n"\d+"', text)
        and delimiter != ","
        and all(len(row) == len(rows[0]) + 1 for row in rows[1:] if row)
    ):
        rows[0].insert(0, "row name")  # R's write.table leaves its row names without a header.
    if '"' in text and len(rows) < text.count("\n"):
        width = Counter(map(len, rows)).most_common(1)[0][0]
        for number, row in enumerate(rows, start=1):
            for cell in row:
                if "\n" in cell and _swallows_rows(cell, delimiter, max(width, 3)):
                    raise InputError(
                        f"{source}, row {number}: the quote before {cell[:20]!r} is not closed, "
                        "which hides the rows after it. Close or remove it."
                    )
    return rows


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    fields = cell.replace("\n", delimiter).split(delimiter)
    return len(fields) >= width and sum(map(is_numberlike, fields)) >= 2


def _aligned(text: str, source: str, expect: Sequence[str]) -> list[list[str]]:
    """Split at spaces, or, where names hold spaces or cells are empty, at fixed columns."""
    lines = text.expandtabs().split("\n")
    rows = [[a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)] for line in lines]
    used = [index for index, row in enumerate(rows) if row]
    if not used:
        return rows
    top = next((index for index in used[:40] if is_header(rows[index], expect)), used[0])
    body = [
        i for i in used if i > top and any(map(is_numberlike, rows[i])) and rows[i][0][:1] != "#"
    ]
    widths = {len(rows[index]) for index in body}
    if widths <= {len(rows[top])}:
        return rows
    if widths == {len(rows[top]) + 1} and all(lines[index][0] == '"' for index in body):
        rows[top].insert(0, "row name")  # R's write.table leaves its row names without a header.
        return rows
    spans = _column_spans(lines[top], [lines[index] for index in body])
    if spans is None:
        odd = next(index for index in body if len(rows[index]) != len(rows[top]))
        raise InputError(
            f"{source}, row {odd + 1} has {len(rows[odd])} fields between spaces but row "
            f"{top + 1} has {len(rows[top])}, and the columns are not aligned. Set `delimiter`, "
            "or save the table as CSV."
        )
    rows[top] = [title for title, _, _ in spans]
    for index in body:
        rows[index] = [lines[index][start:end] for _, start, end in spans]
    return [row if index >= top else [] for index, row in enumerate(rows)]


def _column_spans(header: str, lines: list[str]) -> list[tuple[str, int, int]] | None:
    """Match the titles to the blocks of characters between gaps that run down every line."""
    characters = np.array(lines).view(np.uint32).reshape(len(lines), -1)
    inked = characters.max(axis=0) > ord(" ")
    blocks = np.flatnonzero(np.diff(np.r_[False, inked, False])).reshape(-1, 2).tolist()
    spellings = [list(re.finditer(pattern, header)) for pattern in (r"\S+", r"\S+( \S+)*")]
    spellings = [titles for titles in spellings if len(titles) > 1]
    for titles in spellings:
        under = [
            [n for n, title in enumerate(titles) if title.start() < end and start < title.end()]
            for start, end in blocks
        ]
        owners = [found[0] for found in under if found]
        if under[0] and max(map(len, under)) == 1 and len(set(owners)) == len(titles):
            starts = [blocks[under.index([n])][0] for n in range(len(titles))]
            ends = [*starts[1:], len(inked)]
            return [(t[0], start, end) for t, start, end in zip(titles, starts, ends, strict=True)]
    for titles in spellings:
        if len(titles) == len(blocks):
            return [(t[0], start, end) for t, (start, end) in zip(titles, blocks, strict=True)]
    return None
