"""The three scalar equations behind the group updates and the bounds, solved for many groups.

Arrays have one row per group, and a column per eigenvalue.
"""

import numpy as np

from rgs_cvx._util.checks import Array

# Newton needs a few steps. This many let bisection cross the whole range of a double.
MAX_STEPS = 100
# About ten roundings: the error of the sums that the equations compare.
TOLERANCE = 2e-15
# Stands in for a shift of 0, as a share of an eigenvalue. Its fourth power is still a double.
SMALLEST_SHIFT = 1e-60
# From a fair guess, Newton settles within this many steps, and a bracket would only cost time.
FREE_STEPS = 6
# Nearer than this to the root, in log(tau), Newton beats bisection.
FAR_OFF = 1e-3


def secular_root(
    squares: Array, offset: Array | float, slope: Array | float, target: Array, x: Array
) -> Array:
    """The least x >= 0 with sum(squares / (offset + slope x)^2) <= target^2, from a guess.

    The sum to the power -1/2 is concave and increasing, so Newton's method needs no safeguard.
    """
    for _ in range(MAX_STEPS):
        kept = 1 / (offset + x[..., None] * slope)
        terms = squares * kept * kept
        total = terms.sum(axis=-1)
        excess = np.sqrt(total) / target - 1
        if (np.maximum(excess, -excess * (x > 0)) <= TOLERANCE).all():
            break
        x = np.maximum(x + excess * total / np.vecdot(terms, slope * kept), 0)
    return x


def ball_root(z: Array, values: Array, q: Array, radius: Array, rho: Array) -> Array:
    """The rho with radius / ||h / sqrt(values)|| + q / ||h|| = 1, from a rho below it.

    Here h = values z / (rho + values). The left side is concave and increasing too.
    """
    squares = values * z * z
    for _ in range(MAX_STEPS):
        inverse = 1 / (rho[:, None] + values)
        b_terms = squares * inverse * inverse
        h_terms = b_terms * values
        b_sum, h_sum = b_terms.sum(axis=1), h_terms.sum(axis=1)
        ball_share, q_share = radius / np.sqrt(b_sum), q / np.sqrt(h_sum)
        deficit = 1 - ball_share - q_share
        if deficit.max() <= TOLERANCE:
            break
        slope = ball_share * np.vecdot(b_terms, inverse) / b_sum
        slope += q_share * np.vecdot(h_terms, inverse) / h_sum
        rho = rho + np.maximum(deficit, 0) / slope
    return rho


def balance_root(
    squares: Array,
    values: Array,
    odds: Array,
    tau: Array,
    accuracy: float,
    enough: Array | float = 0.0,
) -> tuple[Array, Array]:
    """The tau with ||e|| = odds ||s||, from a guess; and the larger of the two sides there.

    Here e = w / (1 + tau values), s = tau sqrt(values) e and ``squares`` is w^2. It is Newton's
    method in log(tau), with a bracket if that is slow. A group is settled when the log of the
    ratio is within ``accuracy`` of 0, or when both sides are at most ``enough``.
    """
    for step in range(MAX_STEPS):
        kept = 1 / (1 + tau[:, None] * values)
        e_terms = squares * kept * kept
        e_sum, s_sum = e_terms.sum(axis=1), np.vecdot(e_terms, values)
        e_side, s_side = np.sqrt(e_sum), tau * odds * np.sqrt(s_sum)
        imbalance, larger = np.log(s_side / e_side), np.maximum(e_side, s_side)
        size = np.abs(imbalance)
        unsettled = (size > accuracy) & (larger > enough)
        if not unsettled.any():
            break
        e_terms *= kept
        slope = 1 + np.vecdot(e_terms, values) / s_sum - e_terms.sum(axis=1) / e_sum
        # The slope lies in (0, 1]. Where it is flat, the floor keeps a step within a factor e^2.
        newton = tau * np.exp(-imbalance / np.maximum(slope, size / 2 + TOLERANCE))
        if step < FREE_STEPS:
            tau = newton
            continue
        if step == FREE_STEPS:
            low, high = balance_bracket(squares, values, odds)
        low, high = np.where(imbalance < 0, tau, low), np.where(imbalance > 0, tau, high)
        if not (unsettled & (high > low * (1 + accuracy))).any():
            break
        # Every other step bisects where Newton is still far off.
        trusted = (low <= newton) & (newton <= high) & ((size < FAR_OFF) | (step % 2 == 0))
        tau = np.where(unsettled, np.where(trusted, newton, np.sqrt(low) * np.sqrt(high)), tau)
    return tau, larger


def balance_bracket(squares: Array, values: Array, odds: Array) -> tuple[Array, Array]:
    """Values below and above the tau of `balance_root`. The lower one is a fair first guess."""
    typical = np.vecdot(squares, values) / squares.sum(axis=1)
    high = 1 / (SMALLEST_SHIFT * typical)
    return np.minimum(1 / (odds * np.sqrt(typical)), high), high
