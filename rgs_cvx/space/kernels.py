"""Kernels on [0, 1], before centring."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammainc

from rgs_cvx._util.checks import Array, positive_number
from rgs_cvx._util.errors import InputError, unknown_name

KernelFunction: TypeAlias = Callable[[Array, Array], Array]
# The name of a built-in kernel, a `Kernel`, or a user's function.
KernelChoice: TypeAlias = str | KernelFunction
# One choice for all the columns, or one for each. Mapping[InputKey, ...] would refuse a dict whose
# keys are all names.
KernelArgument: TypeAlias = KernelChoice | Sequence[KernelChoice] | Mapping[Any, KernelChoice]


def matern(distance: Array) -> Array:
    return (1 + 2 * distance) * np.exp(-2 * distance)


def gaussian(distance: Array) -> Array:
    return np.exp(-(distance**2))


def blend(distance: Array, roughness: Array | float) -> Array:
    smooth = gaussian(distance)
    return smooth + roughness * (matern(distance) - smooth)


def blend_with_slopes(distance: Array, roughness: Array) -> Array:
    """`blend`, and its derivatives in the logs of the length scale and of the roughness."""
    smooth, decay = gaussian(distance), np.exp(-2 * distance)
    rough = roughness * ((1 + 2 * distance) * decay - smooth)
    by_scale = distance**2 * (2 * (1 - roughness) * smooth + 4 * roughness * decay)
    return np.array([smooth + rough, by_scale, rough])


STATIONARY = {"matern": matern, "gaussian": gaussian}
WITHOUT_SCALE: dict[str, KernelFunction] = {
    "brownian": lambda x, z: 1 + np.minimum(x, z),
    "linear": lambda x, z: 1 + x * z,
    "quadratic": lambda x, z: (1 + x * z) ** 2,
}
# Shorter scales outrun the quadrature; with longer ones centring cancels most of the digits.
LENGTH_SCALES = (0.005, 100.0)
COORDINATES = {"units": "own units", "log": "logarithm", "score": "normal score"}


@dataclass(frozen=True)
class Kernel:
    """A built-in kernel, which decides how smooth the effect of an input can be.

    Each input is mapped to [0, 1], and its kernel is then centred under its law. Below, r is
    ``abs(x - z) / length_scale``.

    - "matern": ``(1 + 2 r) exp(-2 r)``
    - "gaussian": ``exp(-r^2)``, which is smoother
    - "blend": a mixture of those two
    - "brownian": ``1 + min(x, z)``, which allows kinks
    - "linear": ``1 + x z``
    - "quadratic": ``(1 + x z)^2``

    Parameters
    ----------
    name : str
        One of the names above.
    length_scale : float, default 1
        For "matern", "gaussian" and "blend", from 0.005 to 100. A shorter one lets the function
        change faster.
    roughness : float, default 0
        For "blend", from 0 to 1: the share of "matern". The rest is "gaussian".
    coordinate : {"units", "log", "score"}, optional
        For "matern", "gaussian" and "blend": what is mapped to [0, 1]. It is the input in its own
        units, its logarithm, or its normal score. By default a bounded input keeps its units, and
        an unbounded one is mapped by its CDF.
    line : float, default 0
        For "blend", from 0 to 1: the share of the centred kernel's variance that goes to a straight
        line in the coordinate. It is added in the centring, since it depends on the law.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> print(f"{rgs.Kernel('gaussian', length_scale=0.5)(0.25, 0.75):.3f}")
    0.368
    """

    name: str
    length_scale: float = 1.0
    roughness: float = 0.0
    coordinate: str | None = None
    line: float = 0.0

    def __post_init__(self) -> None:
        if self.name not in (*STATIONARY, *WITHOUT_SCALE, "blend"):
            raise unknown_name("kernel", self.name, [*STATIONARY, *WITHOUT_SCALE, "blend"])
        for name, share in (("roughness", self.roughness), ("line", self.line)):
            if positive_number(share, name, or_zero=True) > (self.name == "blend"):
                raise InputError(
                    f"{name} is {share:g}. Only the kernel 'blend' has one, from 0 to 1."
                )
        scale = positive_number(self.length_scale, "length_scale")
        if self.coordinate not in (None, *COORDINATES):
            raise unknown_name("coordinate", self.coordinate, list(COORDINATES))
        if self.name in WITHOUT_SCALE and (scale != 1 or self.coordinate):
            lacking = "coordinate" if self.coordinate else "length scale"
            raise InputError(
                f"The {self.name} kernel has no {lacking}. Leave it out, or use "
                f"{' or '.join(STATIONARY)}."
            )
        if not LENGTH_SCALES[0] <= scale <= LENGTH_SCALES[1]:
            raise InputError(
                f"length_scale is {scale:g}. It applies to inputs mapped to [0, 1]: give a "
                f"value from {LENGTH_SCALES[0]:g} to {LENGTH_SCALES[1]:g}."
            )

    def __call__(self, x: Array, z: Array) -> Array:
        """Evaluate the kernel, before centring.

        Parameters
        ----------
        x, z : arrays
            Values in [0, 1], with shapes that broadcast together.

        Returns
        -------
        array
            k(x, z), elementwise.
        """
        if self.name in WITHOUT_SCALE:
            return WITHOUT_SCALE[self.name](x, z)
        distance = np.abs(x - z) / self.length_scale
        if self.name in STATIONARY:
            return STATIONARY[self.name](distance)
        return blend(distance, self.roughness)

    def __repr__(self) -> str:
        # A stored study knows its settings by this text, so later fields show only if they are set.
        shown = {name: value for name, value in vars(self).items() if value or name == "roughness"}
        return f"Kernel({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __str__(self) -> str:
        scale = f", length scale {self.length_scale:.3g}" * (self.name not in WITHOUT_SCALE)
        roughness = f", roughness {self.roughness:.2g}" * (self.name == "blend")
        coordinate = f", on the {COORDINATES[self.coordinate]}" if self.coordinate else ""
        line = f", line {self.line:.2g}" * bool(self.line)
        return self.name + scale + roughness + line + coordinate


def less_one(kernel: Kernel, x: Array, z: Array) -> Array:
    """k(x, z) - 1 for a kernel with a length scale, to full precision however small it is."""
    distance = np.abs(x - z) / kernel.length_scale
    roughness = 1.0 if kernel.name == "matern" else kernel.roughness
    return (1 - roughness) * np.expm1(-(distance**2)) - roughness * gammainc(2, 2 * distance)


def kernel_slopes(kernel: Kernel, x: Array, z: Array) -> tuple[Array, Array]:
    """The derivative of k(x, z) in x, and that of this in z. The Brownian kernel has neither."""
    if kernel.name in ("linear", "quadratic"):
        return (
            (z + 0 * x, 1 + 0 * x * z)
            if kernel.name == "linear"
            else (2 * (1 + x * z) * z, 2 + 4 * x * z)
        )
    r, scale = (x - z) / kernel.length_scale, kernel.length_scale
    roughness = 1.0 if kernel.name == "matern" else kernel.roughness
    smooth, rough = 2 * (1 - roughness) * gaussian(r), 4 * roughness * np.exp(-2 * np.abs(r))
    both = smooth * (1 - 2 * r**2) + rough * (1 - 2 * np.abs(r))
    return -r * (smooth + rough) / scale, both / scale**2


def same_category(x: Array, z: Array) -> Array:
    """The kernel of a categorical input."""
    return (x == z).astype(float)


def as_kernel(entry: KernelChoice) -> KernelFunction:
    """The kernel that a name, a `Kernel` or a user's function stands for."""
    if isinstance(entry, str):
        return Kernel(entry)
    if isinstance(entry, Kernel):
        return entry
    if not callable(entry):
        raise InputError(f"A kernel is a name, a Kernel or a function k(x, z), not {entry!r}.")
    _check_function(entry)
    return entry


def _check_function(kernel: KernelFunction) -> None:
    # A quick look for plain mistakes. The Gram matrices are checked again on the design.
    grid = np.linspace(0, 1, 33)
    cure = "A kernel k(x, z) works elementwise on NumPy arrays that broadcast together."
    try:
        matrix = np.asarray(kernel(grid[:, None], grid[None, :]), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The kernel failed on a column and a row ({error}). {cure}") from error
    if matrix.shape != (len(grid), len(grid)):
        raise InputError(f"The kernel gave shape {matrix.shape} for 33 x 33 points. {cure}")
    if not np.isfinite(matrix).all():
        raise InputError("The kernel gives NaN or infinity. It must be finite on [0, 1].")
    # Both allowances are far above rounding error, so that no valid kernel is refused.
    if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
        raise InputError("The kernel is not symmetric. It must have k(x, z) = k(z, x).")
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -1e-10 * values[-1] or values[-1] <= 0:
        raise InputError("The kernel is not positive semidefinite. Give a covariance function.")
