"""What a tuned fit will do, decided from the data and the options before any of it is done."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import PerGroup
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.gp.learner import MAX_ROWS
from rgs_cvx.optim.losses import SQUARED, Loss, Quantile
from rgs_cvx.space.anova import MOST_INPUTS_AT_ORDER_THREE, AnovaSpace

# What each value of `procedure` can mean, in the order of preference.
MEANINGS = {
    "auto": ("adaptive", "ridge", "gs"),
    "paper": ("ridge", "gs"),
    "adaptive": ("adaptive",),
    "ridge": ("ridge",),
    "gs": ("gs",),
}
GRID_OPTIONS = ("mus", "gammas", "lambdas", "mu_weights", "gamma_weights", "weights")
# The adaptive procedure ranks groups before it builds any, so it can afford many more.
MOST_RANKED_INPUTS = 30


@dataclass(frozen=True)
class Plan:
    """What a fit sets out to do. ``notes`` say what it leaves out of the options, and why."""

    procedure: str
    guided: bool = False  # whether a guide is sought
    centres: int | None = None  # their largest number, if the matrices are of low rank
    exact: bool = False  # whether the runs give the indices without a metamodel
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        steps = {
            "gs": ["choose mu and gamma on a grid", "keep the sparse fit"],
            "ridge": ["choose a support and lambda on a grid", "refit by ridge regression"],
            "adaptive": [
                "learn the kernels" + " and seek a guide" * self.guided,
                "select by the paper's criterion with gamma = 0",
                "refit by ridge regression"
                + (f" on at most {self.centres} centres" if self.centres else ""),
            ],
        }[self.procedure] + ["take the exact indices of the factorial"] * self.exact
        return "\n".join([f"{self.procedure}: {', '.join(steps)}.", *self.notes])


@dataclass(frozen=True)
class Options:
    """The checked arguments of `RGSRegressorCV` that bear on its plan."""

    procedure: str
    mus: ArrayLike | None
    gammas: ArrayLike | None
    lambdas: ArrayLike | None
    mu_weights: PerGroup | None
    gamma_weights: PerGroup | None
    weights: str | None
    max_groups: int | None
    max_centres: int | None
    guided: bool
    loss: Loss
    mixed_kernels: bool
    has_radius: bool
    has_constraints: bool
    has_weights: bool
    has_candidates: bool  # by `groups` or `max_order`
    names_oracle: bool

    def objection(self, procedure: str) -> tuple[str, str] | None:
        """Why a procedure cannot follow these options, and the cure."""
        grids = [name for name in GRID_OPTIONS if getattr(self, name) is not None]
        grids += ["kernel='mixed'"] * self.mixed_kernels
        match procedure:
            case "adaptive" if isinstance(self.loss, Quantile):
                cause = "The adaptive procedure learns from the mean, not a quantile."
                return cause, "Use procedure='gs'."
            case "adaptive" if grids:
                cause = "The adaptive procedure learns its own kernels and penalties."
                return cause, f"Leave out {grids[0]}, or use procedure='paper'."
            case "ridge" if self.has_radius or self.has_constraints:
                return "A ridge refit cannot keep balls or constraints.", "Use procedure='gs'."
            case "ridge" if self.has_weights or self.loss != SQUARED:
                cause = "The procedure 'ridge' has no weights and no other loss."
                return cause, "Use procedure='gs'."
            case "gs" if self.lambdas is not None:
                return "The procedure 'gs' has no lambda.", "Leave lambdas out."
        return None

    def chosen(self) -> tuple[str, list[str]]:
        """The first procedure that can follow them, and why those before it cannot."""
        if not isinstance(self.procedure, str) or self.procedure not in MEANINGS:
            raise unknown_name("procedure", self.procedure, MEANINGS)
        causes, cure = list[str](), ""
        for procedure in MEANINGS[self.procedure]:
            if (objection := self.objection(procedure)) is None:
                return procedure, causes
            causes, cure = [*causes, objection[0]], objection[1]
        raise InputError(f"{causes[-1]} {cure}")

    def sizes(self) -> tuple[int, int | None]:
        """The most inputs that get groups of three by default, and the most centres."""
        if self.chosen()[0] != "adaptive":
            return MOST_INPUTS_AT_ORDER_THREE, None
        return MOST_RANKED_INPUTS, None if self.names_oracle else self.max_centres


def make_plan(options: Options, space: AnovaSpace, *, aliased: bool, factorial: bool) -> Plan:
    """``aliased`` and ``factorial`` are what the review found of the design."""
    procedure, causes = options.chosen()
    notes = [" ".join([*causes, f"So the procedure is {procedure!r}."])] if causes else []
    n, d = len(space.design), len(space.kernels)

    def has_every_group(order: int) -> bool:
        count = sum(math.comb(d, size) for size in range(1, order + 1))
        return not options.has_candidates or sum(len(g) <= order for g in space.groups) == count

    is_default = options.procedure == "auto" and procedure == "adaptive"
    exact = factorial and is_default and has_every_group(d)
    if factorial and not exact:
        notes.append(
            "The indices are those of the metamodel. The exact ones of the factorial need the "
            "default procedure and groups."
        )
    if procedure != "adaptive":
        return Plan(procedure, notes=tuple(notes))

    centres = options.max_centres if n > (options.max_centres or n) else None
    if centres and options.names_oracle:
        centres = None
        notes.append(
            "The matrices stay exact however many the runs, since a conic solver is named."
        )

    if options.has_radius and space.open_kernels:
        notes.append(
            "The radius limits norms under kernels that are learned. Give a kernel to fix them."
        )

    obstacles = {
        "the loss has a link of its own": not options.loss._slides,
        "the matrices are of low rank": centres is not None,
        f"there are more than {MAX_ROWS} runs": n > MAX_ROWS,
        "it would fill in terms that the design cannot show": aliased,
        "it implies interactions that the candidate groups rule out": not has_every_group(
            3 if d <= MOST_RANKED_INPUTS else 2
        ),
    }
    obstacle = next((cause for cause, holds in obstacles.items() if holds), None)
    if options.guided and obstacle:
        notes.append(f"No guide is sought, since {obstacle}.")
    return Plan(procedure, options.guided and not obstacle, centres, exact, tuple(notes))
