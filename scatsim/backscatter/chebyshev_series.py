"""The series in which NSCAT-4DS is held: σ⁰ in dB as a sum of products of three functions."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander


def bases(terms: tuple[int, ...], shape: tuple[int, ...]) -> list[np.ndarray]:
    """For each axis of a table (incidence, direction, speed), its functions as (node, term).

    They are Chebyshev polynomials in incidence, cosines of multiples of the direction, and
    Chebyshev polynomials in the logarithm of speed.
    """
    incidences, directions, speeds = shape
    log_speed = np.log(np.arange(1, speeds + 1)) / np.log(speeds)
    return [
        chebvander(np.linspace(-1, 1, incidences), terms[0] - 1),
        np.cos(np.outer(np.linspace(0, np.pi, directions), range(terms[1]))),
        chebvander(2 * log_speed - 1, terms[2] - 1),
    ]


def along_each_axis(matrices: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    return np.einsum("ia,jb,kc,abc->ijk", *matrices, values, optimize=True)
