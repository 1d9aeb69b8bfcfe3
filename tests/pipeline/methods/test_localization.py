from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.geometry import Field, Geometry
from pipeline.methods.localization import Localization

TAPERS = st.sampled_from(["gaspari-cohn", "gaussian"])
FIELDS = (Field("t", log_pressure=-0.5), Field("t"), Field("u"), Field("u", time_level=1))
GLOBE = Geometry(FIELDS, np.linspace(-80, 80, 9), np.arange(16) * 22.5, np.ones(9), 6371.0)
SITES = st.lists(st.tuples(st.floats(-90, 90), st.floats(-360, 360)), min_size=1, max_size=8).map(np.array)


def unit_vectors(places):
    lat, lon = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def test_gaspari_cohn_has_its_published_values():
    """Equation 4.10 of Gaspari and Cohn (1999), worked out in fractions."""
    weights = Localization("gaspari-cohn", 1 / 1.82).distance_weights([0, 0.5, 1, 1.5, 2, 9])
    np.testing.assert_allclose(weights, [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0], atol=1e-14)


@given(TAPERS, st.floats(1e-3, 1e5))
def test_a_taper_falls_from_one_to_zero_like_a_gaussian(taper, length):
    lengths = np.linspace(0, 5, 200)
    weights = Localization(taper, length).distance_weights(lengths * length)
    assert weights[0] == 1 and weights[-1] == 0 and np.all(np.diff(weights) <= 0)
    assert np.abs(weights - np.exp(-(lengths**2) / 2)).max() < 0.035


@given(TAPERS, st.floats(100, 20000), SITES)
def test_the_search_finds_every_site_in_reach(taper, length, sites):
    localization = Localization(taper, length)
    chords = np.linalg.norm(unit_vectors(GLOBE.points)[:, None] - unit_vectors(sites), axis=-1)
    expected = localization.distance_weights(2 * GLOBE.radius * np.arcsin(np.minimum(chords / 2, 1)))
    for few_pairs in (0, 10**9):  # by the tree, and by measuring every pair
        with mock.patch("pipeline.methods.localization._FEW_PAIRS", few_pairs):
            np.testing.assert_allclose(localization.site_weights(GLOBE, sites).toarray(), expected, atol=1e-7)


@given(TAPERS, st.integers(4, 60), st.floats(0.2, 30))
def test_distances_on_a_ring_are_in_grid_points(taper, size, length):
    ring, localization = Geometry.ring(size), Localization(taper, length)
    gaps = np.abs(np.arange(size)[:, None] - np.arange(size))
    expected = localization.distance_weights(np.minimum(gaps, size - gaps))
    np.testing.assert_allclose(localization.site_weights(ring, ring.points).toarray(), expected, atol=1e-7)


@given(st.integers(0, 20), st.floats(-0.49, 0.49), st.sampled_from([-360, 0, 360]))
def test_a_box_wraps_in_longitude_and_stops_at_the_poles(radius, cells_off, turn):
    row, column = np.divmod(np.arange(GLOBE.point_count), 16)
    gaps = np.abs(column[:, None] - column)
    expected = (np.abs(row[:, None] - row) <= radius) & (np.minimum(gaps, 16 - gaps) <= radius)
    sites = GLOBE.points + cells_off * np.array([20, 22.5]) + [0, turn]
    np.testing.assert_array_equal(Localization("box", radius).site_weights(GLOBE, sites).toarray(), expected)


def test_weights_between_fields():
    def weights(*settings):
        return Localization("none", np.inf, *settings).field_weights(GLOBE)

    assert np.all(weights() == 1)
    np.testing.assert_allclose(weights(0.5)[0], [1, *[np.exp(-0.5)] * 3])
    np.testing.assert_array_equal(weights(0)[1], [0, 1, 1, 1])
    np.testing.assert_array_equal(weights(np.inf, "apart")[1], [1, 1, 0, 0])
    np.testing.assert_array_equal(weights(0, "apart"), np.eye(4))


@pytest.mark.parametrize(
    "settings",
    [("cone", 1), ("gaussian", 0), ("box", -1), ("box", np.nan), ("box", 1, -1), ("box", 1, 1, "both")],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        Localization(*settings)


def test_a_site_needs_a_place():
    with pytest.raises(InputError, match="latitude"):
        Localization("gaussian", 500).site_weights(GLOBE, np.array([[np.nan, 0]]))
