"""``rgs-cvx export-battery``: write the problems for a solver in another language."""

from argparse import Namespace
from pathlib import Path

from rgs_cvx.io.battery_files import write_battery
from rgs_cvx.verify.battery import battery


def run(arguments: Namespace) -> bool:
    cases, folder = battery(arguments.seed, suite=arguments.suite), Path(arguments.folder)
    write_battery(cases, folder)
    print(f"Wrote {len(cases)} cases to {folder}.")
    print(
        f"Put one file NAME.csv per case in {folder / 'answers'}, then run: rgs-cvx verify {folder}"
    )
    return True
