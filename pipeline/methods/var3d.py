"""3D-Var: minimise J(x) = ½ |x − xᵇ|²_B⁻¹ + ½ |y − H(x)|²_R⁻¹."""

from typing import ClassVar

from pydantic import Field

from pipeline.geometry import Array
from pipeline.methods.climate import Covariance
from pipeline.methods.static_method import StaticMethod
from pipeline.methods.variational import Misfit, conjugate_gradients, gauss_newton
from pipeline.observations import Observations

__all__ = ["Var3D"]


class Var3D(StaticMethod):
    """Minimises the cost in the control variable B^(-1/2) δx, with outer loops for a nonlinear operator."""

    name: str = "3dvar"
    nonlinear_observations: ClassVar[bool] = True
    outer_loops: int = Field(20, ge=1, le=1000)
    """The most times that a nonlinear operator is linearised."""

    def increment(self, state: Array, covariance: Covariance, observations: Observations) -> Array:
        if observations.response is not None:
            return gauss_newton(
                lambda increment: misfit(observations, state + increment),
                covariance.times,
                state.size,
                self.outer_loops,
                self.tolerance,
                self.iterations,
            )
        network, precision = observations.network, observations.errors**-2
        descent = network.scatter(precision * (observations.values - network.observe(state)))
        diagonal = None if network.elements is None else network.scatter(precision)

        def curvature(direction: Array) -> Array:
            """Hᵀ R⁻¹ H δx."""
            if diagonal is None:
                return network.scatter(precision * network.observe(direction))
            return diagonal * direction

        return conjugate_gradients(covariance.times, curvature, descent, self.tolerance, self.iterations)[0]


def misfit(observations: Observations, state: Array) -> Misfit:
    network = observations.network
    weights = observations.slopes(state) / observations.errors
    return Misfit(
        (observations.values - observations.predict(state)) / observations.errors,
        lambda direction: weights * network.observe(direction),
        lambda residual: network.scatter(weights * residual),
    )
