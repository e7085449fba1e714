"""Finding a column by the name that a user typed."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase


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

    def is_whole(text: str) -> bool:
        return bool(find_name(text, names) or (is_pattern(text, names) and matching(text, names)))

    parts = (part for text in typed for part in ([text] if is_whole(text) else text.split(",")))
    return list(dict.fromkeys(find_name(part, names) or part.strip() for part in parts))


def is_pattern(typed: str, names: Collection[str]) -> bool:
    """A column that is called so wins over what the text would match."""
    return bool(re.search(r"[*?]|\[.+\]", typed)) and not find_name(typed, names)


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The names that fit a pattern of the shell: as it is, or else in any case.

    If none does, its brackets are taken as they stand, as in x[*].
    """
    for text in (pattern, pattern.replace("[", "[[]")):
        for spelling in (str, str.casefold):
            if found := [name for name in names if fnmatchcase(spelling(name), spelling(text))]:
                return found
    return []
