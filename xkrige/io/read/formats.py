"""Tell a file's format from its suffix and its first bytes."""

from pathlib import Path
from typing import Literal

from xkrige.errors import InputError

_WORKBOOK = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_TEXT = {".csv", ".tsv", ".tab", ".txt", ".dat", ".out", ".xyz", ".gslib", ".eas", ".prn", ".rdb"}
_TEXT |= {".fwf", ".gz", ""}
_VECTOR_TEXT = {".geojson", ".json", ".geojsonl", ".gml", ".kml", ".gpx"}
#: How workbooks start: as a zip archive, or as the compound file of Excel 97.
_WORKBOOK_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def format_of(file: Path) -> Literal["text", "workbook", "vector"]:
    """Return which reader a file or a folder needs."""
    suffix = file.suffix.lower()
    if not file.is_file() or suffix not in _TEXT | _WORKBOOK:
        return "vector"
    if suffix == ".gz" and Path(file.stem).suffix.lower() in _VECTOR_TEXT:
        return "vector"
    with file.open("rb") as stream:
        start = stream.read(256)
    words = start.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if suffix == ".tab" and words.startswith(b"!table"):  # MapInfo
        return "vector"
    if suffix not in _WORKBOOK:
        return "text"
    if words.startswith(b"<"):
        raise InputError(
            f"{file.name} is HTML or XML under a workbook's name. Open it in a spreadsheet "
            "program, and save it as .xlsx or .csv."
        )
    return "workbook" if start.startswith(_WORKBOOK_SIGNATURES) else "text"
