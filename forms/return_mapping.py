"""The implicit stress update of adaptive mEVP, on NumPy arrays.

An elastic step of modulus s gives a trial stress, and the law takes it back to the yield ellipse:

    σ′ = σ + s (D(ε) − D(ε′)),     where σ′ = σ(ε′), and ζ D is the viscous stress.

With H the ellipse's half-width, the only unknown is the slip A = s Δ(ε′). It is the root of

    F(A) = 1 − (s Δ_min / A)² − ρ(A)²,

where ρ ≤ 1 is the size of σ′ in units of the ellipse. Each call takes one Newton step towards it.
"""

import numpy as np


def slip(size_squared: np.ndarray, H: np.ndarray, creep: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """A better A, where ρ = |Z| / (H + A) for the trial stress Z about the centre. `creep` is s Δ_min."""
    least = np.maximum(creep, np.sqrt(size_squared) - H)
    A = np.maximum(guess, least)
    B = H + A
    viscous, plastic = (creep * B) ** 2, size_squared * A**2
    return np.maximum(
        least, A - ((A * B) ** 2 - viscous - plastic) * A * B / (2 * (viscous * B + plastic * A))
    )


def replaced_slip(
    mean: np.ndarray, deviator: np.ndarray, H: np.ndarray, p: np.ndarray, creep: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A better A, and the replacement pressure ρp, where ρ (H + A) = |Y + ρp e1| for the trial stress Y.

    `mean` is Y's first part, and `deviator` the squared size of the rest.
    """
    size_squared, along = mean**2 + deviator, mean * p

    def share(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        G = (A + (H - p)) * (H + p + A)
        r = np.sqrt(along**2 + G * size_squared) + 1e-150
        # Two forms of the same root, of which each avoids the other's cancellation.
        return np.where(along < 0, size_squared, r + along) / np.where(along < 0, r - along, G), r

    least = np.maximum(creep, np.sqrt((mean + p) ** 2 + deviator) - H)
    A = np.maximum(guess, least)
    rho, r = share(A)
    plastic = (rho * A) ** 2
    step = (A**2 - creep**2 - plastic) * A * r / (2 * (creep**2 * r + plastic * rho * A * (H + A)))
    A = np.maximum(least, A - step)
    return A, p * np.minimum(1.0, share(A)[0])


def brake(free_speed: np.ndarray, friction: np.ndarray, softening: float) -> np.ndarray:
    """|v| / `free_speed`, where |v| + friction |v| / (|v| + softening) = `free_speed`."""
    excess = free_speed - softening - friction
    r = np.sqrt(excess**2 + 4 * softening * free_speed)
    return np.where(excess < 0, 2 * softening, r + excess) / np.where(excess < 0, r - excess, 2 * free_speed)
