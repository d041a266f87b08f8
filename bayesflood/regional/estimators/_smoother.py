"""The local polynomial smoother, as array code.

`LocalPolynomial` applies it to all the terms at once, and the additive model to one term at a time.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from bayesflood.regional.estimators._generalised import precision_times

SINGULAR = "the local design is singular, from tied descriptors or too few neighbours, so a lower degree is used"
# The terms are standardised and the weights sum to 1, so one threshold serves every design.
_LEAST_EIGENVALUE = 1e-10


def monomials(x: np.ndarray, degree: int) -> np.ndarray:
    """The products of the columns up to a degree. For columns a and b, and degree 2: 1, a, b, a², ab, b²."""
    products = []
    for order in range(degree + 1):
        for columns in combinations_with_replacement(range(x.shape[1]), order):
            products.append(x[:, list(columns)].prod(axis=1))
    return np.column_stack(products)


def smoother_rows(x: np.ndarray, at: np.ndarray, weights: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Each target's fit as weights on the gauges' values, and where the degree had to be lowered.

    A target's row is z0' (Z' V Z)^-1 Z' V, where Z and z0 are the monomials of the gauges ``x`` and of its row of
    ``at``, both standardised, and V is its row of ``weights``, (target, gauge).

    References
    ----------
    Latraverse (2000).
    """
    basis = monomials(x, degree)
    size = basis.shape[1]
    weights = weights / weights.sum(axis=1, keepdims=True)
    # Z' V Z for every target, in one product.
    outer_products = (basis[:, :, None] * basis[:, None]).reshape(len(x), -1)
    moments = (weights @ outer_products).reshape(-1, size, size)
    singular = np.linalg.eigvalsh(moments)[:, 0] < _LEAST_EIGENVALUE
    moments[singular] = np.eye(size)  # Only so that the solve goes through: these rows are replaced below.
    solved = np.linalg.solve(moments, monomials(at, degree)[..., None])[..., 0]
    rows = (solved @ basis.T) * weights
    if singular.any():
        rows[singular], _ = smoother_rows(x, at[singular], weights[singular], degree - 1)
    return rows, singular


def generalised_rows(
    x: np.ndarray, at: np.ndarray, weights: np.ndarray, degree: int, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`smoother_rows` for errors with this covariance: V is its inverse among the neighbours, by `precision_times`."""
    basis = monomials(x, degree)
    # The monomials of a lower degree are the first columns.
    sizes = [monomials(x[:1], lower).shape[1] for lower in range(degree, -1, -1)]
    rows = np.zeros(weights.shape)
    singular = np.zeros(len(at), dtype=bool)
    for target, at_target in enumerate(monomials(at, degree)):
        used = np.flatnonzero(weights[target])
        weighted = precision_times(covariance[np.ix_(used, used)], weights[target, used], basis[used])
        weighted /= weighted[:, 0].sum()
        moments = basis[used].T @ weighted
        size = next(size for size in sizes if np.linalg.eigvalsh(moments[:size, :size])[0] >= _LEAST_EIGENVALUE)
        rows[target, used] = weighted[:, :size] @ np.linalg.solve(moments[:size, :size], at_target[:size])
        singular[target] = size < sizes[0]
    return rows, singular


def spent_degrees(rows: np.ndarray, weights: np.ndarray) -> float:
    """trace(2 S - W S W^-1 S'): what a smoother S takes from the degrees of freedom of its weighted residuals."""
    return float(2 * rows.trace() - weights @ rows**2 @ (1 / weights))
