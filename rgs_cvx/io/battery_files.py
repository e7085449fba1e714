"""The battery as a folder of CSV files, for solvers in other languages."""

import csv
import io
import re
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx.io.tables.numerals import is_missing, is_numeral, to_number
from rgs_cvx.io.tables.text import read_text
from rgs_cvx.optim.links import LOSSES
from rgs_cvx.optim.problem import Problem, variants_of
from rgs_cvx.verify.battery import chosen_cases
from rgs_cvx.verify.case import Case, Cases, is_refuted

VECTORS = ("y", "mu", "gamma", "radius")
# A variant has a file for each of these that it uses. That of a loss holds its parameter, or 1.
VARIANT_VECTORS = ("sample_weight", "ridge", "lower", "upper", "constant", "budget")
# A folder with variants is a format of its own, so that no older reader can ignore one.
FORMAT, VARIANTS_FORMAT = "rgs-cvx-battery", "rgs-cvx-variants"
VERSIONS = {FORMAT: 1, VARIANTS_FORMAT: 2}
CASE_NAME = re.compile(r"[A-Za-z0-9_]+")
# A stored optimum that can be beaten by more than this does not belong to its problem.
STORED_OPTIMUM_GAP = 1e-8


def export_battery(
    folder: str | PathLike[str], cases: Cases | None = None, *, seed: int = 0, suite: str = "paper"
) -> tuple[Case, ...]:
    """Write test problems as CSV files, for a solver in another language.

    ``rgs-cvx verify`` judges the answers that are then put in the folder.

    Parameters
    ----------
    folder : str or path
        A new or empty folder. It is written whole or not at all.
    cases : list of Problem or Case, or mapping from name to Problem, optional
        Your own problems. Names may hold ASCII letters, digits and underscores. By default the
        `battery`.
    seed : int, default 0
        Draws the data of the battery.
    suite : {"paper", "variants"}, default "paper"
        Which battery.

    Returns
    -------
    tuple of Case
        What was written.
    """
    chosen = chosen_cases(cases, seed, suite)
    for case in chosen if cases is not None else ():
        if not CASE_NAME.fullmatch(case.name):
            raise InputError(
                f"{case.name!r} cannot name a folder. Use ASCII letters, digits and underscores."
            )
        if is_refuted(case, STORED_OPTIMUM_GAP):
            raise InputError(f"The optimum given for {case.name} is not optimal. Leave it out.")
    _write_whole(chosen, Path(folder))
    return tuple(chosen)


def _write_whole(cases: Sequence[Case], folder: Path) -> None:
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists and is not an empty folder. Name a new one.")
        folder = folder.resolve()
        if folder == Path.cwd():
            raise InputError("The battery cannot replace the current folder. Name a new one.")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".rgs-cvx-") as scratch:
            draft = Path(scratch) / "battery"
            _write_files(cases, draft)
            if folder.exists():
                folder.rmdir()
            draft.rename(folder)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Name another folder.") from None


def _write_files(cases: Sequence[Case], folder: Path) -> None:
    (folder / "answers").mkdir(parents=True)
    kind = VARIANTS_FORMAT if any(variants_of(case.problem) for case in cases) else FORMAT
    _write(folder / "format.csv", [["format", "version"], [kind, VERSIONS[kind]]])
    index = [
        [
            case.name,
            case.problem.n,
            len(case.problem.groups),
            " ".join(sorted(case.features)) or "none",
        ]
        for case in cases
    ]
    _write(folder / "cases.csv", [["name", "n", "groups", "features"], *index])
    for case in cases:
        (here := folder / "cases" / case.name).mkdir(parents=True)
        for name, array in {**_tables(case.problem), "optimum": np.append(*case.optimum)}.items():
            rows = np.reshape(array, (len(array), -1)).tolist()
            # repr round-trips a double exactly; "Inf" is how R and Julia spell infinity.
            _write(
                here / f"{name}.csv", ([repr(x).replace("inf", "Inf") for x in row] for row in rows)
            )


def _tables(problem: Problem) -> dict[str, Any]:
    used = variants_of(problem)
    used += ["lower", "upper", "constant"] * ("limits" in used)
    names = [*VECTORS, *(name for name in VARIANT_VECTORS if name in used)]
    tables: dict[str, Any] = {name: np.atleast_1d(getattr(problem, name)) for name in names}
    for name, kind in LOSSES.items():
        if isinstance(problem.loss, kind):
            tables[name] = [*vars(problem.loss).values()] or [1]
    for v, (group, K) in enumerate(problem.grams.items(), start=1):
        tables[f"gram_{v}"] = K
        if group in problem.caps:
            tables[f"omega_{v}"], tables[f"cap_{v}"] = (
                problem.caps[group][0],
                problem.caps[group][1:],
            )
    return tables


def _write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def read_battery(folder: Path) -> list[Case]:
    """The cases of an exported battery, or of a folder of the user's own problems."""
    if not is_export(folder):
        return [_read_case(here, _count_groups(here)) for here in _own_cases(folder)]
    stamp = _records(folder / "format.csv")[1:]
    if stamp not in ([[kind, str(v + 1)]] for kind, last in VERSIONS.items() for v in range(last)):
        known = " and ".join(f"{kind} version {last}" for kind, last in VERSIONS.items())
        raise InputError(
            f"{folder} has the format {stamp}, and this release reads up to {known}. "
            "Upgrade rgs-cvx, or export the battery again."
        )
    index = _records(folder / "cases.csv")
    valid = [
        len(row) >= 3 and CASE_NAME.fullmatch(row[0]) and row[2].isdecimal() for row in index[1:]
    ]
    if not valid or not all(valid) or index[0][0] != "name":
        raise InputError(f"{folder / 'cases.csv'} is damaged. Export the battery again.")
    return [_read_case(folder / "cases" / row[0], int(row[2]), exported=True) for row in index[1:]]


def _records(path: Path) -> list[list[str]]:
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(read_text(path)))]
    except csv.Error as error:
        raise InputError(f"{path} is damaged ({error}). Export the battery again.") from None
    return [row for row in rows if any(row)]


def is_export(folder: Path) -> bool:
    return (folder / "format.csv").is_file()


def _own_cases(folder: Path) -> list[Path]:
    try:
        entries = sorted((folder / "cases").iterdir())
    except OSError:
        entries = []
    found = [entry for entry in entries if entry.is_dir() and not entry.name.startswith(".")]
    if not found:
        raise InputError(
            f"{folder} holds no problem. Name a folder made by export-battery, or give each of "
            "your problems a folder cases/NAME in it, with y.csv, mu.csv, gram_1.csv and so on."
        )
    return found


def _count_groups(folder: Path) -> int:
    """The number of matrices. A file that would be left out in silence is refused."""
    names = {path.name for path in folder.iterdir() if path.suffix.lower() == ".csv"}
    names = {name for name in names if not name.startswith(".")}
    known = [*VECTORS, *VARIANT_VECTORS, *LOSSES, "optimum"]
    known += [
        f"{kind}_{name[5:-4]}"
        for kind in ("omega", "cap")
        for name in names
        if name.startswith("gram_")
    ]
    others = names - {f"{name}.csv" for name in known}
    if not others or others != {f"gram_{v + 1}.csv" for v in range(len(others))}:
        raise InputError(
            f"{folder} holds {listed(sorted(names)) or 'no CSV file'}. Give y.csv, mu.csv, perhaps "
            "gamma.csv, radius.csv and those of a variant, and matrices numbered gram_1.csv, "
            "gram_2.csv and so on."
        )
    return len(others)


def _read_case(folder: Path, n_groups: int, *, exported: bool = False) -> Case:
    """In an export every file is required; otherwise gamma, radius and the optimum are not."""

    def wanted(name: str) -> bool:
        return exported or name in ("y", "mu") or (folder / f"{name}.csv").exists()

    try:
        grams = {v: _numbers(folder / f"gram_{v}.csv") for v in range(1, n_groups + 1)}
        vectors = {name: _column(folder / f"{name}.csv") for name in VECTORS if wanted(name)}
        problem = Problem(grams, **{**vectors, **_variant(folder, n_groups)})
        optimum = read_answer(folder / "optimum.csv", problem) if wanted("optimum") else None
        case = Case(folder.name, problem, optimum)
        if optimum and is_refuted(case, STORED_OPTIMUM_GAP):
            raise InputError("Its stored optimum does not solve its problem.")
    except InputError as error:
        cure = "is damaged; export the battery again" if exported else "cannot be used"
        raise InputError(f"The case in {folder} {cure}. {error}") from None
    return case


def _variant(folder: Path, n_groups: int) -> dict[str, Any]:
    """The keyword arguments of `Problem` for which there are files."""

    def number(name: str) -> float:
        if (found := _column(folder / f"{name}.csv")).ndim:
            raise InputError(f"{name}.csv holds {found.size} numbers. Write one.")
        return float(found)

    def loss(name: str) -> Any:
        if (given := number(name)) != 1 and not fields(LOSSES[name]):
            raise InputError(
                f"{name}.csv holds {given:g}, and that loss has no parameter. Write 1."
            )
        return LOSSES[name](*[given] * len(fields(LOSSES[name])))

    names = {path.stem for path in folder.glob("*.csv")}
    arguments: dict[str, Any] = {
        name: number(name) if name == "budget" else _column(folder / f"{name}.csv")
        for name in names.intersection(VARIANT_VECTORS)
    }
    if len(losses := [loss(name) for name in LOSSES if name in names]) > 1:
        raise InputError("It has files for two losses. Keep one.")
    capped = (v for v in range(1, n_groups + 1) if names & {f"omega_{v}", f"cap_{v}"})
    caps = {v: (_numbers(folder / f"omega_{v}.csv"), number(f"cap_{v}")) for v in capped}
    return {**arguments, "loss": losses[0] if losses else None, "caps": caps}


def _column(path: Path) -> Array:
    """The numbers in a file, one a line. A single one stands for all the groups."""
    numbers = _numbers(path)
    if numbers.shape[1] != 1:
        raise InputError(
            f"{path} has {numbers.shape[1]} numbers on a line. Write one a line, with '.' as the "
            "decimal mark."
        )
    return numbers.squeeze()


def read_answer(path: Path, problem: Problem) -> tuple[float, Array]:
    """The intercept and theta in a file with one number a line."""
    numbers, count = _numbers(path), 1 + len(problem.groups) * problem.grams.n_rows
    if sorted(numbers.shape) != [1, count]:
        raise InputError(
            f"{path} holds {numbers.shape[0]} x {numbers.shape[1]} numbers. Write {count}, one a "
            "line: the intercept, then theta group by group."
        )
    return float(numbers.flat[0]), numbers.ravel()[1:].reshape(len(problem.groups), -1)


def _is_infinite(cell: str) -> bool:
    return cell.lower() in ("inf", "+inf", "-inf")


def _numbers(path: Path) -> Array:
    """A headerless table of numbers with decimal points."""
    rows: list[list[float]] = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        cells = [cell.strip('"') for cell in re.findall(r"[^,\s]+", text)]
        for cell in cells:
            if not (is_numeral(cell) or is_missing(cell) or _is_infinite(cell)):
                raise InputError(
                    f"Line {line} of {path} holds {cell!r}. Write only numbers, set apart by "
                    "commas or spaces, and no header."
                )
        if rows and cells and len(cells) != len(rows[0]):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} numbers and the first has {len(rows[0])}. "
                "Write lines of equal length, with '.' as the decimal mark."
            )
        if cells:
            rows.append(
                [float(c) if _is_infinite(c) else to_number(c, ".", thousands=False) for c in cells]
            )
    if not rows:
        raise InputError(f"{path} is empty. Write its numbers.")
    return np.array(rows)
