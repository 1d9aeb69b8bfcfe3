"""The factors and the EnKF-MC update against dense NumPy statements of their equations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter

from pipeline.errors import DivergenceError, InputError
from pipeline.geometry import Field, Geometry
from pipeline.methods.localization import Localization
from pipeline.methods.modified_cholesky import Regression, enkf_mc_update, precision_factors, solvers, update
from pipeline.methods.modified_cholesky.plan import make_plan
from pipeline.methods.modified_cholesky.sites import cartesian, nearest_sites
from pipeline.observations import Network, Observations, grid_network

FIELDS = (*(Field(name, log_pressure=height) for name in "tuvq" for height in (-0.3, -0.1)), Field("ps"))
GLOBE = Geometry(FIELDS, np.linspace(-70, 70, 6), np.arange(10) * 36.0, np.ones(6), 1000.0)
UNITS = np.repeat([1, 1, 5, 5, 5, 5, 1e-7, 1e-3, 100], GLOBE.point_count)
REGRESSION = Regression(ridge=0.02, shrinkage=0.1)
TAPER = Localization("gaussian", 700.0, 0.2)
LOCALIZATIONS = [
    TAPER,
    Localization("gaspari-cohn", 500.0, 0.0),
    Localization("gaspari-cohn", 900.0, np.inf, "apart"),
    Localization("box", 1, 0.0, "apart"),
    Localization("box", 2, 0.2),
]


def ensemble(size=21, dtype=np.float64, seed=0):
    noise = np.random.default_rng(seed).standard_normal((size, *GLOBE.shape))
    smooth = gaussian_filter(noise, (0, 0.7, 0.8, 0.8), mode="wrap").reshape(size, -1)
    return (UNITS * (3 + smooth / smooth.std())).astype(dtype)


def observe(network, error=0.5):
    errors = error * (abs(network.operator) @ UNITS)
    draws = np.random.default_rng(1).standard_normal(network.size)
    return Observations(network, network.observe(ensemble(1, seed=9)[0]) + errors * draws, errors)


def between_points(count, corners, seed=0):
    """Observations of the first field that mix four neighbouring points, with random weights."""
    rng = np.random.default_rng(seed)
    corner = np.sort(rng.choice(corners, count))
    columns = corner[:, None] + [0, 1, 10, 11]
    weights = rng.dirichlet(np.ones(4), count)
    operator = sparse.csr_array(
        (weights.ravel(), columns.ravel(), 4 * np.arange(count + 1)), shape=(count, GLOBE.size)
    )
    sites = np.einsum("ij,ijk->ik", weights, GLOBE.points[columns])
    return Network(operator, sites, np.arange(count), np.zeros(count, np.intp))


def analyse(members, observations, localization=TAPER, regression=REGRESSION, geometry=GLOBE, **options):
    rng = np.random.default_rng(2)
    return enkf_mc_update(members, observations, geometry, localization, rng, regression, **options)


def gain(covariance, observations):
    h = observations.network.operator.toarray() / observations.errors[:, None]
    return np.linalg.solve(h @ covariance @ h.T + np.eye(len(h)), h @ covariance).T / observations.errors


def regularised_covariance(members, localization):
    """The docstring of `Regression`, for a Gaussian taper or a box."""
    xyz = cartesian(GLOBE.points, GLOBE.radius)
    chord = np.linalg.norm(xyz[:, None] - xyz, axis=-1)
    box = localization.taper == "box"
    length = localization.length * (0.4 * (2 * np.pi * GLOBE.radius / 10) if box else 1)
    taper = np.kron(
        localization.field_weights(GLOBE), np.exp(-0.5 * (chord / (np.inf if box else length)) ** 2)
    )
    z = chord / (REGRESSION.target_length * length)
    target = np.kron(np.eye(len(FIELDS)), (1 + z) * np.exp(-z))
    correlation = 0.9 * taper * np.corrcoef(members.T) + 0.1 * target + 0.02 * np.eye(GLOBE.size)
    spread = members.std(axis=0, ddof=1, dtype=np.float64)
    return correlation * np.outer(spread, spread)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-4)])
@pytest.mark.parametrize("localization", [TAPER, *LOCALIZATIONS[3:]])
def test_each_row_is_a_regression_on_its_predecessors(localization, dtype, tolerance):
    members = ensemble(dtype=dtype)
    factors = precision_factors(members, GLOBE, localization, REGRESSION)
    covariance = regularised_covariance(members, localization) / np.outer(UNITS, UNITS)
    lower = factors.lower.toarray() * UNITS / UNITS[:, None]
    assert not np.triu(lower[np.ix_(factors.order, factors.order)], 1).any()
    assert np.diag(lower) == pytest.approx(1)
    for i in range(GLOBE.size):
        before = np.setdiff1d(factors.lower.indices[factors.lower.indptr[i] : factors.lower.indptr[i + 1]], i)
        beta = np.linalg.solve(covariance[np.ix_(before, before)], covariance[before, i])
        np.testing.assert_allclose(-lower[i, before], beta, atol=tolerance)
        residual = covariance[i, i] - covariance[i, before] @ beta
        assert factors.variances[i] / UNITS[i] ** 2 == pytest.approx(residual, rel=tolerance)


def test_gaspari_cohn_tapers_the_covariance():
    ring, members = Geometry.ring(12), np.random.default_rng(0).standard_normal((5, 12))
    factors = precision_factors(members, ring, Localization("gaspari-cohn", 1.2))
    z = 2 * ring.radius * np.sin(np.pi / 12) / (1.2 * 1.82)
    weight = 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    covariance = np.cov(members.T)
    assert -factors.lower[1, 0] == pytest.approx(weight * covariance[0, 1] / covariance[0, 0])


def test_a_box_has_the_earlier_points_around_it_across_the_seam():
    lower = precision_factors(ensemble(), GLOBE, Localization("box", 1, 0.0, "apart")).lower
    assert sorted(lower[[60 + 24]].indices - 60) == [13, 14, 15, 23, 24]
    assert sorted(lower[[20]].indices) == [10, 11, 19, 20]
    assert sorted(lower[[29]].indices) == [10, 18, 19, 20, 28, 29]


@pytest.mark.parametrize("taper", ["box", "gaussian"])
@pytest.mark.parametrize(("vertical", "variables"), [(0.0, "together"), (0.2, "apart"), (0.2, "together")])
def test_levels_and_variables_are_linked_only_when_asked(taper, vertical, variables):
    localization = Localization(taper, 1 if taper == "box" else 700.0, vertical, variables)
    links = precision_factors(ensemble(), GLOBE, localization, REGRESSION).lower.tocoo()
    pairs = {(FIELDS[i], FIELDS[j]) for i, j in zip(links.row // 60, links.col // 60, strict=True)}
    assert any(a.log_pressure != b.log_pressure for a, b in pairs) == (vertical > 0)
    assert any(a.variable != b.variable for a, b in pairs) == (variables == "together")


@pytest.mark.parametrize("few", [0, 1000])
def test_neighbours_are_the_nearest_earlier_sites(few, monkeypatch):
    monkeypatch.setattr("pipeline.methods.modified_cholesky.sites.FEW_SITES", few)
    position = np.random.default_rng(0).random((300, 3))
    order = np.argsort(position[:, 0])
    sites = nearest_sites(position, order, 6, 0.3)
    for site, neighbours in enumerate(sites.neighbours):
        distance = np.linalg.norm(position[order[: site + 1]] - position[order[site]], axis=1)
        assert list(neighbours[neighbours >= 0]) == [
            i for i in np.argsort(distance)[:7] if distance[i] <= 0.3
        ]


@pytest.mark.parametrize("tolerance", [0.0, 1e-3])
def test_without_localization_it_is_the_kalman_update(tolerance):
    rng = np.random.default_rng(0)
    ring = Geometry.ring(7)
    members = rng.standard_normal((4000, 7)) @ rng.standard_normal((7, 7))
    operator = sparse.csr_array(rng.standard_normal((4, 7)))
    network = Network(operator, ring.points[:4], np.arange(4), np.zeros(4, np.intp))
    observations = Observations(network, rng.standard_normal(4), np.array([0.5, 1, 2, 4]))
    covariance, mean = np.cov(members.T), members.mean(axis=0)
    k = gain(covariance, observations)
    exact_mean = mean + k @ (observations.values - operator @ mean)

    arguments = members, observations, Localization(), Regression(), ring
    stochastic = analyse(*arguments, tolerance=tolerance)
    np.testing.assert_allclose(stochastic.mean(axis=0), exact_mean, atol=1e-7)
    exact_covariance = covariance - k @ (operator @ covariance)
    assert np.linalg.norm(np.cov(stochastic.T) - exact_covariance) < 0.04 * np.linalg.norm(exact_covariance)
    square_root = analyse(*arguments, tolerance=tolerance, deterministic=True)
    np.testing.assert_allclose(square_root.mean(axis=0), exact_mean, atol=1e-7)
    np.testing.assert_allclose(np.cov(square_root.T), exact_covariance, atol=1e-7)


def test_fewer_members_than_variables_need_no_ridge_without_localization():
    members, observations = ensemble(8), observe(grid_network(GLOBE, 3))
    mean = members.mean(axis=0)
    increment = gain(np.cov(members.T), observations) @ (
        observations.values - observations.network.observe(mean)
    )
    analysis = analyse(members, observations, Localization(), Regression(), tolerance=1e-8)
    np.testing.assert_allclose((analysis.mean(axis=0) - mean) / UNITS, increment / UNITS, atol=1e-5)


@pytest.mark.parametrize("localization", LOCALIZATIONS)
def test_the_direct_solver_solves_the_equations_of_the_factors(localization):
    members, observations = ensemble(), observe(grid_network(GLOBE, 1, [0, 3, 6, 8]))
    factors = precision_factors(members, GLOBE, localization, REGRESSION)
    root = (
        np.linalg.inv(factors.lower.toarray() * UNITS / UNITS[:, None]) * np.sqrt(factors.variances) / UNITS
    )
    k = gain(root @ root.T * np.outer(UNITS, UNITS), observations)
    mean = members.mean(axis=0)
    analysis = analyse(members, observations, localization, tolerance=0)
    exact = mean + k @ (observations.values - observations.network.observe(mean))
    np.testing.assert_allclose(analysis.mean(axis=0) / UNITS, exact / UNITS, atol=1e-7)


@pytest.fixture
def no_fallback(monkeypatch):
    """Fails a test whose iterative solve quietly hands over to the direct one."""

    def must_converge(*arguments):
        analysis, iterations = solvers.solve_iteratively(*arguments)
        assert analysis is not None
        return analysis, iterations

    monkeypatch.setattr(update, "solve_iteratively", must_converge)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("localization", LOCALIZATIONS)
@pytest.mark.parametrize("network", [grid_network(GLOBE), grid_network(GLOBE, 2), between_points(40, 49)])
def test_conjugate_gradients_agree_with_the_direct_solver(network, localization, dtype, no_fallback):
    members, observations = ensemble(dtype=dtype), observe(network)
    before = members.copy()
    analysis = analyse(members, observations, localization, tolerance=1e-5)
    assert analysis.dtype == dtype
    assert analysis.flags.c_contiguous
    np.testing.assert_array_equal(members, before)
    exact = analyse(members, observations, localization, tolerance=0)
    np.testing.assert_allclose(analysis / UNITS, exact / UNITS, atol=3e-4)
    assert np.abs((exact - members) / UNITS).max() > 1


@pytest.mark.parametrize("variables", [1, 2, 3, 5, 8, 11])
def test_blocks_of_any_height(variables, no_fallback):
    ring = Geometry.ring(9)
    fields = tuple(Field(f"x{i}") for i in range(variables))
    geometry = Geometry(fields, ring.lat, ring.lon, ring.row_weights, ring.radius)
    members = np.random.default_rng(0).standard_normal((120, geometry.size))
    network = grid_network(geometry, 2)
    observations = Observations(network, np.ones(network.size), np.ones(network.size))
    mean = members.mean(axis=0)
    exact = mean + gain(np.cov(members.T), observations) @ (1 - network.observe(mean))
    analysis = analyse(members, observations, Localization("box", 9), Regression(), geometry, tolerance=1e-9)
    np.testing.assert_allclose(analysis.mean(axis=0), exact, atol=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_any_grid_fields_and_operator_give_the_update_of_the_factors(seed, no_fallback):
    rng = np.random.default_rng(seed)
    nlat, nlon, count, size = rng.integers([1, 1, 1, 2], [5, 8, 10, 40])
    fields = tuple(Field(f"x{i % 5}", i, rng.choice([0, -0.2])) for i in range(count))
    geometry = Geometry(
        fields, np.linspace(-60, 60, nlat), np.arange(nlon) * 360 / nlon, np.ones(nlat), 500.0
    )
    taper = rng.choice(["box", "gaussian", "gaspari-cohn", "none"])
    length = rng.integers(4) if taper == "box" else rng.uniform(50, 900)
    localization = Localization(
        taper, length, rng.choice([0, 0.3, np.inf]), rng.choice(["together", "apart"])
    )
    regression = Regression(0.05, 0.2, predecessors=rng.choice([None, 1, 5, 30]))
    # Every point is observed, so that the update orders the points as `precision_factors` does.
    selection = grid_network(geometry, 1, rng.permutation(count)[: rng.integers(count) + 1])
    mixing = sparse.random_array(selection.operator.shape, density=1 / geometry.size, rng=rng)
    network = Network((selection.operator + mixing).tocsr(), selection.sites, selection.site, selection.field)
    observations = Observations(network, rng.standard_normal(network.size), rng.uniform(0.1, 2, network.size))
    members = rng.standard_normal((size, geometry.size))

    factors = precision_factors(members, geometry, localization, regression)
    root = np.linalg.inv(factors.lower.toarray()) * np.sqrt(factors.variances)
    mean = members.mean(axis=0)
    exact = mean + gain(root @ root.T, observations) @ (observations.values - network.observe(mean))
    options = {"tolerance": 1e-8, "deterministic": seed % 2 == 0}
    analysis = analyse(members, observations, localization, regression, geometry, **options)
    np.testing.assert_allclose(analysis.mean(axis=0), exact, atol=1e-6)


def test_a_crowded_site_is_split_into_small_blocks(no_fallback):
    scattered = between_points(200, [24])
    network = Network(scattered.operator, scattered.sites[:1], scattered.field, scattered.field)
    assert make_plan(GLOBE, network, TAPER, None).observed.heights.max() <= 32
    members, observations = ensemble(), observe(network)
    quick, exact = (analyse(members, observations, tolerance=tolerance) for tolerance in (1e-6, 0))
    np.testing.assert_allclose(quick / UNITS, exact / UNITS, atol=1e-5)


def test_a_stalled_iteration_hands_over_to_the_direct_solver(monkeypatch):
    members, observations = ensemble(), observe(grid_network(GLOBE, 2))
    monkeypatch.setattr(solvers, "MOST_ITERATIONS", 1)
    exact = analyse(members, observations, tolerance=0)
    np.testing.assert_array_equal(analyse(members, observations, tolerance=1e-9), exact)
    monkeypatch.setattr(solvers, "LARGEST_BAND", 100)
    with pytest.raises(InputError, match="GB"):
        analyse(members, observations, tolerance=0)
    with pytest.raises(DivergenceError, match="stalled"):
        analyse(members, observations, tolerance=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("localization", [TAPER, LOCALIZATIONS[3]])
@pytest.mark.parametrize("disagreement", [0.0, 1.0])
@pytest.mark.parametrize("identical", [True, False])
def test_500_coincident_precise_observations(identical, disagreement, localization, dtype):
    network = between_points(500, [24])
    if identical:
        network = Network(network.operator[[0] * 500], network.sites[:1], network.field, network.field)
    members, h = ensemble(dtype=dtype), network.operator.toarray()
    values = h @ ensemble(1, seed=9)[0] + disagreement * np.random.default_rng(3).standard_normal(500)
    observations = Observations(network, values, np.full(500, 1e-6))
    analysis = analyse(members, observations, localization)
    least_squares = h @ np.linalg.lstsq(h, values)[0]
    np.testing.assert_allclose(analysis @ h.T, np.tile(least_squares, (21, 1)), atol=1e-4)
    exact = analyse(members, observations, localization, tolerance=0)
    np.testing.assert_allclose(analysis / UNITS, exact / UNITS, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [2, 21])
def test_elements_without_spread_stay_as_they_are(size, dtype, no_fallback):
    members, observations = ensemble(size, dtype), observe(grid_network(GLOBE, 2))
    still = np.r_[0:7, 120:180]
    members[:, still] = members[0, still]
    analysis = analyse(members, observations, tolerance=1e-5)
    np.testing.assert_array_equal(analysis[:, still], members[:, still])
    np.testing.assert_allclose(
        analysis / UNITS, analyse(members, observations, tolerance=0) / UNITS, atol=1e-3
    )
    assert not precision_factors(members, GLOBE, TAPER, REGRESSION).variances[still].any()
    members[:] = members[0]
    np.testing.assert_array_equal(analyse(members, observations), members)


def test_observations_with_infinite_errors_are_set_aside(no_fallback):
    members, everything = ensemble(), observe(grid_network(GLOBE, 2))
    kept = everything.network.field < 3
    some = Observations(grid_network(GLOBE, 2, range(3)), everything.values[kept], everything.errors[kept])
    flagged = Observations(
        everything.network, np.where(kept, everything.values, 1e30), np.where(kept, everything.errors, np.inf)
    )
    first, second = (analyse(members, o, tolerance=1e-9, deterministic=True) for o in (some, flagged))
    np.testing.assert_allclose(first.mean(axis=0) / UNITS, second.mean(axis=0) / UNITS, atol=1e-7)
    # The square root depends on the neighbours of each observation, so members agree only when all are.
    first, second = (
        analyse(members, o, Localization(), tolerance=1e-9, deterministic=True) for o in (some, flagged)
    )
    np.testing.assert_allclose(first / UNITS, second / UNITS, atol=1e-7)
    ignored = Observations(everything.network, everything.values, everything.errors * np.inf)
    for nothing in (ignored, observe(grid_network(GLOBE, 2, []))):
        np.testing.assert_array_equal(analyse(members, nothing), members)


def test_a_network_is_planned_once():
    network = grid_network(GLOBE, 2)
    before = make_plan.cache_info().misses
    for error in (0.5, 2.0):
        analyse(ensemble(), observe(network, error))
    assert make_plan.cache_info().misses == before + 1


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("element", [0, 1])
def test_values_that_are_not_finite_are_refused(bad, element):
    members, observations = ensemble(dtype=np.float32), observe(grid_network(GLOBE, 2))
    members[3, element] = bad
    with pytest.raises(DivergenceError, match="not finite"):
        analyse(members, observations)
    observations.values[0] = bad
    with pytest.raises(InputError, match="must be finite"):
        analyse(ensemble(), observations)


def test_bad_arguments_are_refused():
    members, observations = ensemble(), observe(grid_network(GLOBE, 2))
    with pytest.raises(InputError, match="two or more members"):
        analyse(members[:1], observations)
    with pytest.raises(InputError, match="positive"):
        analyse(members, observe(observations.network, error=0))
    with pytest.raises(InputError, match="ridge"):
        Regression(ridge=-1)
    with pytest.raises(InputError, match="without localization"):
        precision_factors(np.eye(2, 3000), Geometry.ring(3000), Localization())
