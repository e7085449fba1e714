"""Finding a column by the name that a user typed."""

import unicodedata
from collections.abc import Collection, Iterable


def plain(name: str) -> str:
    """A name without its case, its spacing, or the comment mark that may begin a header."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#% ").split())


def find_name(typed: str, names: Collection[str]) -> str | None:
    """The name spelt so, or else the only one that is spelt nearly so."""
    typed = unicodedata.normalize("NFC", typed).strip()
    if typed in names:
        return typed
    alike = [name for name in names if plain(name) == plain(typed)]
    return alike[0] if len(alike) == 1 else None


def respelt(typed: Iterable[str], names: Collection[str]) -> list[str]:
    """Each as ``names`` spells it, once. A list with commas stands for its parts."""
    parts = (p for text in typed for p in ([text] if find_name(text, names) else text.split(",")))
    return list(dict.fromkeys(find_name(part, names) or part.strip() for part in parts))
