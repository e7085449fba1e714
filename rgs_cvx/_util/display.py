"""Listings: small printed tables, for a terminal or as HTML. A user's words stay words in both."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

# A relative difference below this is within the rounding of the sums behind it.
ROUNDING_LEVEL = 1e-14
# More names than this would fill a line.
MOST_LISTED = 6


class Listing(NamedTuple):
    """Rows of cells, the first of them the header; and a sentence to go below."""

    rows: Sequence[Sequence[str]]
    note: str = ""


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def relative(value: float) -> str:
    """A gap or another relative difference, without digits that are only rounding."""
    return "at rounding level" if abs(value) <= ROUNDING_LEVEL else f"{value:.1e}"


def listed(items: Sequence[object], most: int = MOST_LISTED) -> str:
    """The first few of some groups, names or numbers."""
    more = len(items) - most
    return ", ".join(map(repr, items[:most])) + f" and {more} more" * (more > 0)


def as_text(listing: Listing) -> str:
    """Indented lines with aligned columns."""
    cells = [[printable(cell) for cell in row] for row in listing.rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join(f"  {line}" for line in [*lines, printable(listing.note)] if line)


def html_text(text: str) -> str:
    # Notebooks would typeset what stands between two dollar signs.
    return escape(printable(text)).replace("$", "<span>$</span>")


def as_html(listing: Listing) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in row) + "</tr>"

    note = f"<p>{html_text(listing.note)}</p>" if listing.note else ""
    if not listing.rows:
        return note
    body = "".join(line(row, "td") for row in listing.rows[1:])
    return f"<table><thead>{line(listing.rows[0], 'th')}</thead><tbody>{body}</tbody></table>{note}"
