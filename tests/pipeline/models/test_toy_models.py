from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from pipeline.errors import InputError
from pipeline.experiment import Experiment, load_config
from pipeline.models import Leg
from pipeline.models.linear import Linear
from pipeline.models.lorenz import Lorenz63, Lorenz96, TwoScaleLorenz96
from pipeline.models.ode import OdeModel

CLOSURE = {"closure_0": 0.5, "closure_1": 0.2, "closure_2": 0.01, "closure_3": 0.002}
SYSTEMS = [
    Lorenz63(),
    Lorenz96(),
    *(Lorenz96(size=size, **CLOSURE) for size in (4, 5, 7, 40)),
    TwoScaleLorenz96(size=5, fast_size=3, fast_forcing=2.0),
    TwoScaleLorenz96(size=4, fast_size=2),
]
LINEAR = [Linear(), Linear(matrix=[[0.9, 0.3], [-0.1, 0.8]])]


def states(model, count):
    return model.climate(count, 0, np.random.default_rng(1))


def leg(model):
    return Leg(0, 4 * model.step_length)


@pytest.mark.parametrize("model", [*SYSTEMS, *(Lorenz96(size=n) for n in (511, 512, 513, 515, 1024, 1030))])
def test_kernels_integrate_the_stated_tendency(model):
    members = states(model, 19)
    before = members.copy()
    expected = OdeModel.forecast(model, members, leg(model), {})
    assert_allclose(model.forecast(members, leg(model), {}), expected, atol=1e-11)
    assert_array_equal(members, before)


def test_runge_kutta_converges_at_fourth_order():
    start = states(Lorenz96(), 1)
    exact = solve_ivp(lambda _, x: Lorenz96().tendency(x), (0, 0.2), start[0], rtol=1e-12, atol=1e-12).y[
        :, -1
    ]
    coarse, fine = (
        abs(Lorenz96(step=h).forecast(start, Leg(0, 0.2), {}) - exact).max() for h in (0.01, 0.005)
    )
    assert coarse / fine == pytest.approx(16, rel=0.1)


def test_two_scales_exchange_energy_without_making_any():
    model = TwoScaleLorenz96(forcing=0.0)
    state = states(TwoScaleLorenz96(), 1)
    x, y = np.split(state[0], [model.size])
    assert model.tendency(state)[0] @ state[0] == pytest.approx(-x @ x - model.time_ratio * y @ y)


@pytest.mark.parametrize("model", SYSTEMS + LINEAR)
def test_tangent_is_the_derivative_and_adjoint_its_transpose(model):
    state = states(model, 1)[0]
    u, v = np.random.default_rng(2).standard_normal((2, 3, state.size))
    ahead, behind = (model.forecast(state + step * u, leg(model), {}) for step in (1e-5, -1e-5))
    tangent, adjoint = model.tangent(state, u, leg(model)), model.adjoint(state, v, leg(model))
    assert_allclose(tangent, (ahead - behind) / 2e-5, atol=1e-7)
    assert_allclose(tangent @ v.T, u @ adjoint.T, atol=1e-12)
    if isinstance(model, OdeModel):
        assert_allclose(OdeModel.tangent(model, state, u, leg(model)), tangent, atol=1e-12)
        assert_allclose(OdeModel.adjoint(model, state, v, leg(model)), adjoint, atol=1e-12)


@pytest.mark.parametrize("model", [*SYSTEMS, Linear()])
def test_each_member_can_have_its_own_parameters(model):
    members = states(model, 3)
    for name in model.parameter_names:
        values = getattr(model, name) + np.array([0.0, 0.01, 0.02])
        memory = {f"parameter/{name}": values}
        twins = [type(model)(**model.model_dump() | {name: value}) for value in values]
        expected = [twin.forecast(members, leg(model), {})[i] for i, twin in enumerate(twins)]
        assert_allclose(model.forecast(members, leg(model), memory), expected, atol=1e-11)
        if isinstance(model, OdeModel):
            assert_allclose(OdeModel.forecast(model, members, leg(model), memory), expected, atol=1e-11)


def test_a_misspelt_parameter_is_refused():
    with pytest.raises(InputError, match="did you mean forcing"):
        Lorenz96().forecast(np.zeros((1, 40)), Leg(0, 1), {"parameter/forcng": np.ones(1)})


def test_a_subclass_with_new_equations_does_not_run_the_old_kernel():
    class Decay(Lorenz96):
        def tendency(self, states):
            return -states

    assert_allclose(Decay().forecast(np.ones((1, 40)), Leg(0, 1), {}), np.exp(-1), rtol=1e-6)
    assert not Decay().has_adjoint


@pytest.mark.parametrize(
    ("noise", "expected"),
    [(0.5, 0.5 * np.eye(2)), ([0.5, 2], np.diag([0.5, 2])), ([[1, 0.5], [0.5, 2]], [[1, 0.5], [0.5, 2]])],
)
def test_noise_has_the_stated_covariance(noise, expected):
    draws = Linear(size=2, noise=noise).add_noise(np.zeros((100_000, 2)), np.random.default_rng(0))
    assert_allclose(np.cov(draws.T), expected, atol=0.03)


@pytest.mark.parametrize("noise", [-1, [1], [[1, 2], [2, 1]], [[1, 0], [0.5, 1]], [[1, 0], [0]]])
def test_noise_that_is_no_covariance_is_refused(noise):
    with pytest.raises(InputError, match="noise"):
        load_config(None, {"model": {"name": "linear", "size": 2, "noise": noise}})


def truths(settings, first=0):
    experiment = Experiment(load_config(None, settings))
    return np.array([snapshot.state for snapshot in islice(experiment.snapshots(first), 6 - first)])


def test_an_imperfect_twin_has_the_truth_of_the_other_model():
    model = {"name": "lorenz96", "size": 8, "noise": 0.1}
    imperfect = {"model": model, "truth.model.forcing": 9.0}
    assert_array_equal(truths(imperfect), truths({"model": model | {"forcing": 9.0}}))
    assert_array_equal(truths(imperfect, 3), truths(imperfect)[3:])
    assert abs(truths(imperfect) - truths(imperfect | {"truth.model.noise": 0})).max() > 0.1


def test_a_two_scale_truth_shows_its_slow_variables():
    imperfect = truths({"model": {"name": "lorenz96", "size": 8}, "truth.model.name": "lorenz96-two-scale"})
    assert_array_equal(imperfect, truths({"model": {"name": "lorenz96-two-scale", "size": 8}})[:, :8])


def test_a_truth_of_another_shape_is_refused():
    with pytest.raises(InputError, match="same size"):
        load_config(None, {"model.name": "lorenz96", "truth.model.name": "lorenz63"})
