"""Simulators whose output is a curve. Each takes inputs in [0, 1] and a number of time steps."""

import numpy as np


def cooling(X: np.ndarray, steps: int) -> np.ndarray:
    """A body cools towards its surroundings. The spread of the first steps is tiny."""
    t, (rate, ambient, source) = np.linspace(0.001, 6, steps), X.T[:3, :, None]
    decay = np.exp(-(0.3 + rate) * t)
    return 90 * decay + (15 + 10 * ambient) * (1 - decay) + 3 * source * t * np.exp(-t / 3)


def oscillator(X: np.ndarray, steps: int) -> np.ndarray:
    """A damped spring, over about two periods."""
    t, (damping, frequency, start, speed) = np.linspace(0, 10, steps), X.T[:4, :, None]
    angle = (1 + 0.3 * frequency) * t
    swing = (1 + start) * np.cos(angle) + (speed - 0.5) * np.sin(angle)
    return np.exp(-(0.1 + 0.2 * damping) * t) * swing


def growth(X: np.ndarray, steps: int) -> np.ndarray:
    """A population grows logistically, through two decades."""
    t, (rate, capacity, start) = np.linspace(0, 12, steps), X.T[:3, :, None]
    ceiling = 80 + 40 * capacity
    return ceiling / (1 + (ceiling / (1 + start) - 1) * np.exp(-(0.6 + 0.4 * rate) * t))


def dose(X: np.ndarray, steps: int) -> np.ndarray:
    """The concentration of a drug that is absorbed and then cleared."""
    t, (uptake, clearance, volume, share) = np.linspace(0.1, 24, steps), X.T[:4, :, None]
    ka, ke = 0.8 + 1.2 * uptake, 0.1 + 0.2 * clearance
    return (0.6 + 0.4 * share) / (1 + volume) * ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


CURVES = [cooling, oscillator, growth, dose]
