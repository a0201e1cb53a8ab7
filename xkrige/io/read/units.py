"""The units that a table gives for its columns."""

import re
from collections.abc import Iterable

from xkrige.io.read.cells import MISSING

#: A text with the signs of a unit, or a unit's symbol or name. "(total)" and "(2020)" are neither.
_UNIT = re.compile(
    r".*(?:[%‰°µμ²³]|[a-z1] ?/ ?[a-z\d]|[a-z]\^?[-−][123]\b|[a-z]\^\d).*"
    r"|(?:[kcdmun]?(?:m|g|l|s|v|t|pa|mol|bq|gal)[23]?|pp[mbt]v?|ft|feet|in|inch(?:es)?|ha|h|d|yr"
    r"|days?|years?|hpa|m?bar|psi|psu|ntu|db|k|c|f|deg ?[cf]?|degrees?(?:[ _]\w+)?|celsius|kelvin"
    r"|percent|pct|gpt|(?:kilo|centi|milli)?met(?:er|re)s?|ohm.?m|m ?a\.?s\.?l\.?)",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")


def units_in_names(names: Iterable[str]) -> dict[str, str]:
    """Return the units of the columns that are named like "zinc (mg/kg)"."""
    brackets = {name: _BRACKETS.search(str(name)) for name in names}
    texts = {name: found[1].strip() for name, found in brackets.items() if found}
    return {name: text for name, text in texts.items() if _UNIT.fullmatch(text)}


def units_in_rows(header: list[str], labels: list[list[str]]) -> dict[str, str]:
    """Return the units in whichever row of text under the header has the most."""
    rows = [[_without_brackets(cell) for cell in row] for row in labels if any(row[1:])]
    row = max(rows, key=_count_units, default=[])
    if not _count_units(row):
        return {}
    units = zip(header, row, strict=True)
    return {name: unit for name, unit in units if unit.lower() not in MISSING | {"unit", "units"}}


def _without_brackets(cell: str) -> str:
    found = _BRACKETS.fullmatch(cell)
    return found[1].strip() if found else cell.lstrip("# ")


def _count_units(row: list[str]) -> int:
    return sum(bool(_UNIT.fullmatch(cell)) and cell.lower() not in MISSING for cell in row)
