"""Approximate methods and their parts, against their equations written out with full matrices."""

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import circulant, sqrtm
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal

from pipeline.errors import DivergenceError
from pipeline.methods import Belief, Window, lbfgs, var3d
from pipeline.methods.climate import FullCovariance, sample_climate, stored_covariance
from pipeline.methods.denkf import DEnKF
from pipeline.methods.enkf import EnKF
from pipeline.methods.enkf_n import EnKFN
from pipeline.methods.enks import EnKS
from pipeline.methods.finite_size import hyperprior
from pipeline.methods.gmm_enkf_mcmc import Cost, MixtureFilter
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky import Regression, precision_factors
from pipeline.methods.particle import ParticleFilter
from pipeline.methods.posterior_factors import posterior_factors
from pipeline.methods.resampling import systematic_resample
from pipeline.methods.subspace import inverse_root
from pipeline.methods.var4d import Trajectories
from pipeline.methods.variational import conjugate_gradients
from pipeline.models import Leg
from pipeline.models.linear import Linear
from pipeline.models.lorenz import Lorenz63, Lorenz96
from pipeline.observations import Network, Observations, grid_network
from pipeline.observations.response import PowerResponse

N, SIZE = 9, 12
MODEL = Linear(size=SIZE, noise=0)
NETWORK = grid_network(MODEL.geometry, 2)
H = NETWORK.operator.toarray()


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.fixture
def members(rng):
    return rng.standard_normal((N, SIZE)) + rng.standard_normal((N, 1))


@pytest.fixture
def observations(rng):
    return Observations(NETWORK, 2 * rng.standard_normal(6), rng.uniform(0.5, 1.5, 6))


def window(model=MODEL, duration=0):
    return Window(model, Leg(0, duration), np.random.default_rng(0))


def analyse(method, members, observations, model=MODEL):
    return method.assimilate(method.begin(members, window(model)), observations, window(model))


def positive_matrix(rng, size=SIZE):
    root = rng.standard_normal((size, size))
    return root @ root.T / size + 0.2 * np.eye(size)


def gaussian_taper(length):
    chords = SIZE / np.pi * np.sin(np.pi * np.arange(SIZE) / SIZE)
    weights = np.exp(-0.5 * (chords / length) ** 2)
    return circulant(np.where(weights < 1e-3, 0, weights))


@pytest.mark.parametrize("taper", ["none", "gaussian"])
def test_schur_filters_use_the_tapered_gain(members, observations, taper):
    b = np.cov(members.T) * (1 if taper == "none" else gaussian_taper(1.5))
    gain = b @ H.T @ inv(H @ b @ H.T + np.diag(observations.errors**2))
    mean = members.mean(axis=0)
    expected = mean + gain @ (observations.values - H @ mean)
    settings = {"taper": taper, "length": 1.5, "inflation": 1}
    halved = (members - mean) @ (np.eye(SIZE) - gain @ H / 2).T
    assert_allclose(analyse(DEnKF(**settings), members, observations).members, expected + halved, atol=1e-10)
    assert_allclose(analyse(EnKF(**settings), members, observations).mean, expected, atol=1e-10)


def test_denkf_has_the_kalman_variance_when_observations_are_weak(members, observations):
    weak, b = Observations(NETWORK, observations.values, np.full(6, 100.0)), np.cov(members.T)
    reduction = np.diag(b @ H.T @ inv(H @ b @ H.T + 1e4 * np.eye(6)) @ H @ b)
    assert_allclose(np.diag(b) - analyse(DEnKF(inflation=1), members, weak).variance, reduction, rtol=1e-3)


def test_enkf_n_minimises_the_primal_cost(members, observations):
    mean = members.mean(axis=0)
    s, d = (
        (members - mean) @ H.T / observations.errors,
        (observations.values - H @ mean) / observations.errors,
    )
    a, c = hyperprior(np.linalg.eigvalsh(s @ s.T / (N - 1)), N, 1.0)
    assert a * c == pytest.approx((N + 1) / (N - 1))
    weights = minimize(lambda w: np.sum((d - w @ s) ** 2) + (N - 1) * c * np.log(a + w @ w), np.zeros(N)).x
    analysis = analyse(EnKFN(inflation=1), members, observations)
    assert_allclose(analysis.mean, mean + weights @ (members - mean), atol=1e-4)
    b = (a + weights @ weights) / c * np.cov(members.T)
    expected = b - b @ H.T @ inv(H @ b @ H.T + np.diag(observations.errors**2)) @ H @ b
    assert_allclose(np.cov(analysis.members.T), expected, atol=1e-4)


def test_enkf_n_leaves_the_ensemble_alone_without_information(members, observations):
    nothing = Observations(NETWORK, observations.values, np.full(6, np.inf))
    assert_allclose(analyse(EnKFN(inflation=1), members, nothing).members, members, atol=1e-10)


def test_local_smoother_weights_the_observations_by_distance(members, observations):
    method = EnKS(lag=1, taper="gaussian", length=1.2, inflation=1)
    background = method.forecast(Belief(members), window(duration=1))
    smoothed = method.assimilate(background, observations, window(duration=1)).smoothed
    joint, d = np.cov(members.T, background.members.T), observations.values - H @ background.mean
    for point in range(SIZE):
        distance = np.minimum((np.arange(0, SIZE, 2) - point) % SIZE, (point - np.arange(0, SIZE, 2)) % SIZE)
        weights = np.exp(-0.5 * (distance / 1.2) ** 2)
        r = np.diag(observations.errors**2 / np.where(weights < 1e-3, 1e-30, weights))
        gain = joint[point, SIZE:] @ H.T @ inv(H @ joint[SIZE:, SIZE:] @ H.T + r)
        assert smoothed.mean[point] == pytest.approx(members[:, point].mean() + gain @ d, abs=1e-9)


@pytest.mark.parametrize(
    "localization", [Localization("box", 2), Localization("gaussian", 1.5), Localization()]
)
def test_rank_one_updates_give_the_posterior_precision(members, rng, localization):
    prior = precision_factors(members, MODEL.geometry, localization, Regression(0.05))
    operator = np.vstack([H, np.zeros(SIZE), np.eye(SIZE)[3] - 2 * np.eye(SIZE)[8]])
    errors = np.append(np.inf, rng.uniform(0.01, 1, 7))
    lower = prior.lower.toarray()
    expected = inv(lower.T / prior.variances @ lower + operator.T / errors**2 @ operator)
    posterior = posterior_factors(prior, sparse.csr_array(operator), errors)
    assert_allclose(posterior.covariance_times(np.eye(SIZE)), expected, atol=1e-11)
    assert_allclose(np.cov(posterior.sample(100_000, rng).T), expected, atol=0.03 * expected.max())


def test_preconditioning_by_b_takes_the_steps_of_the_control_variable(rng):
    b, curvature, right = positive_matrix(rng), positive_matrix(rng), rng.standard_normal(SIZE)
    root = sqrtm(b)
    hessian = np.eye(SIZE) + root @ curvature @ root
    for steps in (1, 2, 4):
        krylov = np.transpose([np.linalg.matrix_power(hessian, k) @ root @ right for k in range(steps)])
        control = krylov @ np.linalg.solve(krylov.T @ hessian @ krylov, krylov.T @ root @ right)
        increment, dual = conjugate_gradients(b.dot, curvature.dot, right, 1e-14, steps)
        assert_allclose(increment, root @ control, atol=1e-8)
        assert_allclose(b @ dual, increment, atol=1e-12)


@pytest.mark.parametrize("gamma", [2, 3, 5])
def test_3dvar_and_the_chain_find_the_minimum_under_a_nonlinear_operator(rng, gamma):
    b, truth = positive_matrix(rng), 3 * rng.standard_normal(SIZE)
    values = H @ (truth / 2 * (abs(truth / 2) ** (gamma - 1) + 1))
    observations = Observations(NETWORK, values, np.full(6, 0.5), PowerResponse(gamma))
    state = truth + rng.standard_normal(SIZE)
    cost = Cost(state, inv(b), observations, H / 0.5)
    assert_allclose(-cost.descent(state), approx_fprime(state, cost, 1e-7), rtol=1e-4, atol=1e-4)
    best = minimize(cost, state, tol=1e-10).x
    increment = var3d.Var3D(tolerance=1e-10, outer_loops=100).increment(
        state, FullCovariance(b), observations
    )
    assert_allclose(state + increment, best, atol=1e-4)
    assert_allclose(MixtureFilter().seek_mode(cost, rng), best, atol=1e-3)
    assert cost(MixtureFilter(proposal="gradient").seek_mode(cost, rng)) < cost(state)


@pytest.mark.parametrize("weak", [False, True])
@pytest.mark.parametrize("model", [Lorenz63(), Lorenz96(size=8)])
def test_4dvar_gradient_meets_finite_differences(model, weak, rng):
    size, legs = model.geometry.size, [Leg(0, 0.1), Leg(0.1, 0.2), Leg(0.2, 0.3)]
    operator = sparse.csr_array(rng.standard_normal((5, 3 * size)) / size)
    network = Network(operator, np.zeros((1, 2)), *np.zeros((2, 5), int))
    observations = Observations(network, rng.standard_normal(5), rng.uniform(1, 2, 5), PowerResponse(2))
    trajectories = Trajectories(model, legs, model.climate(1, 0, rng)[0], observations)
    control, direction = 0.1 * rng.standard_normal((2, size * (4 if weak else 1)))
    misfit = trajectories.misfit(control)
    ahead, behind = (
        np.sum(trajectories.misfit(control + e * direction).residual ** 2) / 2 for e in (1e-5, -1e-5)
    )
    assert -misfit.adjoint(misfit.residual) @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)
    weights = rng.standard_normal(5)
    assert misfit.tangent(direction) @ weights == pytest.approx(
        direction @ misfit.adjoint(weights), rel=1e-12
    )


def test_limited_memory_matrices_are_those_of_the_bfgs_recursion(rng):
    a, right = positive_matrix(rng), rng.standard_normal(SIZE)
    inverse, direct, x = 0.7 * np.eye(SIZE), 0.3 * np.eye(SIZE), np.zeros(SIZE)
    for _ in range(5):
        direction = inverse @ (right - a @ x)
        s = direction * (direction @ (right - a @ x)) / (direction @ a @ direction)
        x, y = x + s, a @ s
        v = np.eye(SIZE) - np.outer(y, s) / (y @ s)
        inverse = v.T @ inverse @ v + np.outer(s, s) / (y @ s)
        direct = direct - np.outer(direct @ s, direct @ s) / (s @ direct @ s) + np.outer(y, y) / (y @ s)
    minimum = lbfgs.minimise(a.dot, right, 5, rng)
    assert_allclose(minimum.x, x, atol=1e-10)
    for ours, expected in ((minimum.inverse_hessian(0.7), inverse), (minimum.hessian(0.3), direct)):
        assert_allclose(ours.times(np.eye(SIZE)), expected, atol=1e-9)
        assert_allclose(ours.diagonal, np.diag(expected), atol=1e-9)
        assert_allclose(np.cov(ours.sample(100_000, rng).T), expected, atol=0.03 * expected.max())


def test_systematic_resampling_rounds_the_expected_counts(rng):
    weights = rng.dirichlet(np.full(50, 0.3))
    counts = np.array([np.bincount(systematic_resample(weights, rng), minlength=50) for _ in range(2000)])
    assert abs(counts - 50 * weights).max() < 1
    assert_allclose(counts.mean(axis=0), 50 * weights, atol=0.05)


def test_jitter_has_the_stated_covariance(rng):
    count, members = 40_000, rng.standard_normal((40_000, 2)) @ [[1, 0.5], [0, 1]]
    weights = np.where(np.arange(count) < 100, 0.01, 0)
    moves = ParticleFilter(jitter=2).resample(members, weights, rng) - np.repeat(members[:100], 400, axis=0)
    assert not moves[::400].any()
    assert_allclose(np.cov(moves.T), (2 * count ** (-1 / 6)) ** 2 * np.cov(members[:100].T), rtol=0.05)


def test_a_lost_particle_filter_finds_the_observations_again(rng):
    model = Linear(size=2)
    members, seen = (
        rng.normal(0, 0.1, (2000, 2)),
        Observations(grid_network(model.geometry), np.full(2, 9.0), np.ones(2)),
    )
    assert_allclose(analyse(ParticleFilter(), members, seen, model).mean, 9, atol=0.7)
    assert_allclose(analyse(ParticleFilter(rescue=False), members, seen, model).mean, 0, atol=0.7)


@pytest.mark.parametrize("criterion", ["bic", "aic"])
def test_mixture_size_follows_the_clusters(rng, criterion):
    model, method = Linear(size=2), MixtureFilter(components=2, criterion=criterion, em_iterations=100)
    cloud = rng.standard_normal((600, 2))
    assert method.fit(cloud, window(model)).weights.size == 1
    cloud[:150] += 10
    mixture = method.fit(cloud, window(model))
    order = np.argsort(mixture.weights)
    assert_allclose(mixture.weights[order], [0.25, 0.75], atol=1e-3)
    assert_allclose(mixture.means[order], [cloud[:150].mean(axis=0), cloud[150:].mean(axis=0)], atol=1e-3)


@pytest.mark.parametrize("weights", ["evidence", "likelihood"])
def test_mixture_filter_makes_the_kalman_update_of_each_component(rng, weights):
    model = Linear(size=2)
    method = MixtureFilter(components=2, criterion="none", inflation=1, em_iterations=100, weights=weights)
    cloud = rng.standard_normal((600, 2)) + np.repeat([[6.0], [0.0]], [200, 400], axis=0)
    seen = Observations(grid_network(model.geometry), np.array([3.5, 3.0]), np.full(2, 2.0))
    prior, modes, shares = method.fit(cloud, window(model)), [], []
    for share, mean, root in zip(prior.weights, prior.means, prior.roots, strict=True):
        b, r = inv(root.T @ root), 4 * np.eye(2)
        modes.append(mean + b @ inv(b + r) @ (seen.values - mean))
        evidence = share * multivariate_normal(mean, b + r).pdf(seen.values)
        shares.append(
            evidence if weights == "evidence" else multivariate_normal(modes[-1], r).pdf(seen.values)
        )
    assert_allclose(analyse(method, cloud, seen, model).mean, np.average(modes, 0, shares), atol=1e-6)


@pytest.mark.parametrize("gamma", [1.5, 3, 5, 9])
def test_power_response(gamma):
    x, response = np.linspace(-15, 15, 61), PowerResponse(gamma)
    assert response(np.array(4.0)) == pytest.approx(2**gamma + 2)
    assert_allclose(response.inverse(response(x)), x, atol=1e-12)
    assert_allclose(response.slope(x), (response(x + 1e-7) - response(x - 1e-7)) / 2e-7, rtol=1e-3)


def test_linearised_observations_give_the_gain_of_the_predicted_members(rng):
    network, response = grid_network(Linear(size=1).geometry), PowerResponse(3)
    members = rng.normal(2, 1, (30, 1))
    linear = Observations(network, np.array([5.0]), np.array([0.3]), response).linearised(members)
    joint = np.cov(members.T, response(members).T)
    expected = joint[0, 1] / (joint[1, 1] + 0.09) * (5 - response(members).mean())
    assert joint[0, 0] / (joint[0, 0] + linear.errors**2) * (linear.values - members.mean()) == pytest.approx(
        expected
    )


def test_members_that_overflow_the_operator_have_diverged():
    seen = Observations(grid_network(Linear(size=1).geometry), np.ones(1), np.ones(1), PowerResponse(5))
    with np.errstate(all="ignore"), pytest.raises(DivergenceError):
        seen.linearised(np.array([[1e80], [3e80]]))


def test_a_large_ring_has_the_climate_of_a_small_one(rng):
    small, large = (stored_covariance(sample_climate(Lorenz96(size=n), 0.5, 0, rng)) for n in (40, 1000))
    assert_allclose(large.variance, 0.5 * 3.64**2, rtol=0.02)
    assert_allclose(large.times(np.eye(1000)[0])[:6], small.times(np.eye(40)[0])[:6], atol=0.3)


@pytest.mark.parametrize("size", [1, 2, 7, 16, 17, 40, 64, 65])
@pytest.mark.parametrize("scale", [0, 1e-3, 1, 30, 1e6])
def test_inverse_root_agrees_with_lapack(rng, size, scale):
    rows = rng.standard_normal((size, max(size // 2, 1)))
    gram = scale * rows @ rows.T / size
    values, vectors = np.linalg.eigh(np.eye(size) + gram)
    tolerance = 1e-13 * (1 + scale)
    assert_allclose(inverse_root(gram), vectors / np.sqrt(values) @ vectors.T, rtol=0, atol=tolerance)
