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
# If Newton has not settled by then it is cycling, and every other step bisects.
STEPS_BEFORE_BISECTING = 20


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
    p: Array,
    q: Array,
    guess: Array,
    accuracy: float,
    enough: float = 0.0,
) -> tuple[Array, Array]:
    """The tau with ||e|| / p = ||s|| / q, and the larger of those two there.

    Here e = w / (1 + tau values), s = tau sqrt(values) e and ``squares`` is w^2. It is Newton's
    method in log(tau), inside a bracket. A group is settled when the log of the ratio is within
    ``accuracy`` of 0, or when both sides are at most ``enough``.
    """
    typical = np.vecdot(squares, values) / squares.sum(axis=1)
    high = 1 / (SMALLEST_SHIFT * typical)
    low = np.minimum(q / p / np.sqrt(typical), high)
    tau = np.minimum(np.maximum(guess, low), high)
    for step in range(MAX_STEPS):
        kept = 1 / (1 + tau[:, None] * values)
        e_terms = squares * kept * kept
        s_terms = e_terms * values
        e_sum, s_sum = e_terms.sum(axis=1), s_terms.sum(axis=1)
        e_share, s_share = np.sqrt(e_sum) / p, tau * np.sqrt(s_sum) / q
        imbalance, larger = np.log(s_share) - np.log(e_share), np.maximum(e_share, s_share)
        unsettled = (np.abs(imbalance) > accuracy) & (larger > enough)
        unsettled &= high > low * (1 + accuracy)
        if not unsettled.any():
            break
        low, high = np.where(imbalance < 0, tau, low), np.where(imbalance > 0, tau, high)
        slope = 1 + np.vecdot(s_terms, kept) / s_sum - np.vecdot(e_terms, kept) / e_sum
        # The slope lies in (0, 1]. Where it is flat, the floor keeps the exponential finite.
        # It limits one step to a factor of e^100.
        newton = tau * np.exp(-imbalance / np.maximum(slope, np.abs(imbalance) / 100 + TOLERANCE))
        trusted = (low <= newton) & (newton <= high)
        if step >= STEPS_BEFORE_BISECTING and step % 2:
            trusted &= ~unsettled
        tau = np.where(trusted, newton, np.sqrt(low) * np.sqrt(high))
    return tau, larger
