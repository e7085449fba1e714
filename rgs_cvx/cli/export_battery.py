"""``rgs-cvx export-battery``: write the problems for a solver in another language."""

from argparse import Namespace
from pathlib import Path

from rgs_cvx.io.battery_files import export_battery


def run(arguments: Namespace) -> bool:
    folder = Path(arguments.folder)
    cases = export_battery(folder, seed=arguments.seed, suite=arguments.suite)
    print(f"Wrote {len(cases)} cases to {folder}.")
    print(
        f"Put one file NAME.csv per case in {folder / 'answers'}, then run: rgs-cvx verify {folder}"
    )
    return True
