"""What the command says on standard error, with flags in place of the names of settings."""

import re
import sys

from rgs_cvx._util.display import printable

SAME_NAME = (
    "categorical decimal delimiter drop_missing encoding groups header ignore inputs max_groups "
    "max_centres max_order missing outputs_header save separate sheet skip_rows target loss "
    "sample_weight"
)
FLAGS = {name: f"--{name.replace('_', '-')}" for name in SAME_NAME.split()}
FLAGS |= {"correlation": "--correlation", "blocks": "--block", "n_jobs": "--jobs"}


def with_flags(message: object) -> str:
    return re.sub(r"`(\w+)`", lambda match: FLAGS.get(match[1], match[0]), str(message))


def say(kind: str, *messages: object) -> None:
    for message in messages:
        print(f"{kind}: {printable(with_flags(message))}", file=sys.stderr)
