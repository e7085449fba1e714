"""Recognising a row of units below the names."""

import re

from rgs_cvx.io.tables.numerals import is_numeral

_SYMBOL = (
    r"[pnuµμmcdhkMGT]?(?:m|g|s|A|K|mol|N|Pa|J|Wh?|V|Hz|[lL]|bar|rad|eV|Ω|[oO]hm|S|F|T|t|Nm|cal)"
    r"|(?i:(?:deg(?:rees?)?|°|º) ?[CFK]?|sec|min|hr?|d|yr|in|ft|lbf?|psi|ksi|atm|rpm|pp[mb]|dB"
    r"|ha|mph|usd|eur|(?:second|minute|hour|day|year|met(?:er|re)|count)s?)|[C%‰$€£1]"
)
_FACTOR = rf"\(?(?:{_SYMBOL})(?:(?:\^|\*\*)?[-⁻]?[0-9¹²³⁴])?\)?"
# Anything in brackets, or symbols that are multiplied and divided.
UNIT = re.compile(rf"\[.*\]|\(.*\)|{_FACTOR}(?:[ */·.-]{_FACTOR}){{0,5}}")
DASHES = ("-", "--", "---", "\u2013", "\u2014", "\u2212")
NO_UNIT = ("", "1", *DASHES)


def are_units(cells: list[str]) -> bool:
    """Whether no cell is a number, and at least half of those that say anything are known units."""
    said = [cell for cell in cells if cell not in NO_UNIT]
    known = sum(bool(UNIT.fullmatch(cell)) for cell in said)
    return known >= max(len(said) / 2, 1) and not any(map(is_numeral, said))


def are_dashes(cells: list[str]) -> bool:
    """Whether a row says only that no column has a unit, or that a run has no value at all."""
    return any(cells) and all(cell in ("", *DASHES) for cell in cells)


def unit_of(cell: str) -> str:
    """The unit without its brackets. It is empty for a pure number."""
    bare = re.sub(r"^\[([^]]*)\]$|^\(([^)]*)\)$", r"\1\2", cell).strip()
    return "" if bare in NO_UNIT else bare
