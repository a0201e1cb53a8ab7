"""Text tables as rows of text, each with its line number."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import charset_normalizer

from xkrige.errors import InputError, warn

NUMBER = re.compile(r"[-+\d.,]+(?:[eE][-+]?\d+)?")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Where several separators fit, the earlier wins: a comma may be a decimal mark.
_SEPARATORS = "\t", ";", "|", ",", " "

#: The number of the line on which a row starts, and its cells.
_NumberedRow = tuple[int, list[str]]


class Sheet(NamedTuple):
    """A table's rows that are not blank, and the line on which each starts."""

    lines: list[int]
    rows: list[list[str]]
    separator: str | None = None

    @classmethod
    def of(cls, numbered: list[_NumberedRow], separator: str | None = None) -> "Sheet":
        return cls([line for line, _ in numbered], [row for _, row in numbered], separator)

    def below(self, position: int) -> "Sheet":
        """Return the rows after this one."""
        return Sheet(self.lines[position + 1 :], self.rows[position + 1 :], self.separator)


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or UTF-16 if many bytes are zero."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode(raw: bytes, path: Path, encoding: str | None) -> str:
    """Return a file's text. If its encoding is unknown and not UTF-8, guess it and warn."""
    encoding = encoding or _evident_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f'encoding must name one, such as "cp1252"; got {encoding!r}.') from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    guess = None
    if encoding is None:
        western = charset_normalizer.from_bytes(raw, cp_isolation=["cp1252"], threshold=0.5)
        guess = western.best() or charset_normalizer.from_bytes(raw).best()
    if guess is None:
        raise InputError(
            f"Line {line} of {path.name} is not {encoding or 'text in a known encoding'}. If the "
            "file is a table, name its encoding with encoding=."
        )
    warn(
        f"Line {line} of {path.name} is not UTF-8, so the file was read as {guess.encoding}. If "
        "names look wrong, give the right one with encoding=."
    )
    return str(guess)


def _split(lines: list[str], separator: str) -> Iterator[_NumberedRow]:
    """Yield the rows that are not blank. The separator " " stands for any run of blanks."""
    if separator == " ":
        lines = [re.sub(r"\s", " ", line).strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield start, cells
        start = reader.line_num + 1


def _guess_separator(lines: list[str]) -> str:
    """Return the first separator that splits nearly as many of the top rows as any other."""
    shares = {}
    for separator in _SEPARATORS:
        try:
            widths = [len(row) for _, row in islice(_split(lines[:1000], separator), 300)]
        except csv.Error:
            widths = []
        split_rows = sum(width > 1 for width in widths)
        shares[separator] = split_rows / max(len(widths), 1)
    marks = [separator for separator in _SEPARATORS[:-1] if shares[separator] > 0.5]
    if not marks:
        return " "
    best = max(shares[mark] for mark in marks)
    return next(mark for mark in marks if shares[mark] >= 0.7 * best)


def _read_gslib(lines: list[str]) -> Sheet | None:
    """Return the table of a GSLIB file, or None if the lines are not one.

    Such a file has a title, the number of columns, a name on each line, and then numbers.
    """
    count = re.fullmatch(r"\s*(\d{1,6})(\s+\d+){0,3}\s*", lines[1]) if len(lines) > 3 else None
    if count is None or not 2 <= int(count[1]) < len(lines) - 2:
        return None
    first = 2 + int(count[1])
    names = [line.strip() for line in lines[2:first]]
    if not all(re.search(r"[^\W\d]", name) for name in names):
        return None
    rows = [(2, names)]
    for number, line in enumerate(lines[first:], first + 1):
        if cells := line.replace(",", " ").split():
            rows.append((number, cells))
    return Sheet.of(rows, " ")


def read_text(path: Path, encoding: str | None) -> str:
    """Return a file's text, gzipped or not, with plain line ends."""
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path.name} is a damaged gzip file: {error}.") from None
    text = _decode(raw, path, encoding).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path.name} is not a text table. Give it the extension of its format.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def split_text(text: str, path: Path, separator: str | None, check_quotes: bool = True) -> Sheet:
    """Split a text into rows of cells. The separator is detected if None."""
    lines = io.StringIO(text).readlines()
    gslib = _read_gslib(lines) if separator is None else None
    if gslib is not None:
        return gslib
    # Excel lets the first line name the separator.
    hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE | re.DOTALL) if lines else None
    if hint:
        separator = separator or hint[1]
        lines[0] = "\n"  # blanked, so that the other lines keep their numbers
    separator = separator or _guess_separator(lines)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f'sep must be one character, or " " for any blanks; got {separator!r}.')
    try:
        rows = list(_split(lines, separator))
    except csv.Error as error:
        raise InputError(f"{path.name} is not a table: {error}. Look for a stray quote.") from None
    if check_quotes and '"' in text:
        _check_quotes(rows, lines, separator, path)
    return Sheet.of(rows, separator)


def _check_quotes(rows: list[_NumberedRow], lines: list[str], separator: str, path: Path) -> None:
    """Report a quoted text that spans lines which look like rows themselves."""

    def is_row(line: str, width: int) -> bool:
        cells = line.split(None if separator == " " else separator)
        numbers = sum(bool(NUMBER.fullmatch(cell.strip(' "\n'))) for cell in cells)
        return len(cells) >= width and numbers > 1

    ends = [start for start, _ in rows[1:]] + [len(lines) + 1]
    for (start, row), end in zip(rows, ends, strict=False):
        spanned = lines[start - 1 : end - 1]
        if len(spanned) > 1 and sum(is_row(line, len(row)) for line in spanned) > 1:
            doubt = f"Line {start} of {path.name} opens a quote that takes in the lines after it"
            if "".join(spanned).count('"') % 2:
                raise InputError(f"{doubt}. Close the quote, or remove it.")
            warn(f"{doubt}, as one text. If they are rows of their own, remove the quotes.")
