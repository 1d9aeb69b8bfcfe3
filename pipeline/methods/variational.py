"""Minimisation of J(δx) = ½ δxᵀ B⁻¹ δx + ½ |r(δx)|², where r is the observations' scaled misfit.

Conjugate gradients preconditioned by B take exactly the steps of plain ones on the control variable
χ = B^(-1/2) δx, whose Hessian is I + B^(1/2) Gᵀ G B^(1/2). They need B only as a product: no root, no
inverse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from pipeline.geometry import Array

__all__ = ["Misfit", "conjugate_gradients", "gauss_newton"]

Operator = Callable[[Array], Array]
HALVINGS = 12  # of a Gauss-Newton step that raises the cost
SETTLED = 10.0  # outer loops end at a step whose gain in J is under this many times the tolerance


class Misfit(NamedTuple):
    """At one δx: r = R^(-1/2) (y − H(xᵇ + δx)), and products with G = −∂r/∂δx and with Gᵀ."""

    residual: Array
    tangent: Operator
    adjoint: Operator


def conjugate_gradients(
    covariance: Operator, curvature: Operator, right: Array, tolerance: float, iterations: int
) -> tuple[Array, Array]:
    """δx for which (B⁻¹ + curvature) δx = right, and B⁻¹ δx."""
    residual = dual_direction = right
    direction = covariance(right)
    norm = float(residual.dot(direction))
    enough = tolerance**2 * norm
    solution, dual = np.zeros((2, right.size))
    for _ in range(iterations):
        if not norm > enough:
            break
        product = dual_direction + curvature(direction)
        length = norm / float(direction.dot(product))
        solution, dual = daxpy(direction, solution, a=length), daxpy(dual_direction, dual, a=length)
        residual = residual - length * product
        preconditioned = covariance(residual)
        last, norm = norm, float(residual.dot(preconditioned))
        direction = preconditioned + norm / last * direction
        dual_direction = residual + norm / last * dual_direction
    return solution, dual


def gauss_newton(
    misfit_at: Callable[[Array], Misfit],
    covariance: Operator,
    size: int,
    outer_loops: int,
    tolerance: float,
    iterations: int,
) -> Array:
    """The δx that minimises J. Each outer loop linearises the misfit again."""
    increment, dual = np.zeros((2, size))  # δx and B⁻¹ δx
    misfit = misfit_at(increment)
    cost = misfit.residual @ misfit.residual / 2
    for _ in range(outer_loops):
        descent = misfit.adjoint(misfit.residual) - dual
        step, dual_step = conjugate_gradients(covariance, _curvature(misfit), descent, tolerance, iterations)
        if step @ descent / 2 < SETTLED * tolerance:
            return increment + step
        for _ in range(HALVINGS):
            trial = misfit_at(increment + step)
            trial_cost = ((increment + step) @ (dual + dual_step) + trial.residual @ trial.residual) / 2
            if trial_cost < cost:
                break
            step, dual_step = step / 2, dual_step / 2
        else:
            break
        increment, dual, misfit, cost = increment + step, dual + dual_step, trial, trial_cost
    return increment


def _curvature(misfit: Misfit) -> Operator:
    return lambda direction: misfit.adjoint(misfit.tangent(direction))
