"""The inner parts of the compiled model, for comparison with reference numbers."""

import ctypes
from dataclasses import replace
from datetime import datetime

import numpy as np

import speedy
from speedy._library import call
from speedy.forcing import Day
from speedy.state import coefficient_indices

NEW_YEAR = datetime(2001, 1, 1)
VARIABLES = ("vor", "div", "ta", "hus")

# The components of radiation_type and physics_type, in order, with their number of values per column.
RADIATION = {
    "ta_tend_sw": 8,
    "rsds": 1,
    "rsns": 1,
    "rsnt": 1,
    "lw_transmissivity": 32,
    "lw_z1": 1,
    "lw_z2": 1,
}
PHYSICS = {
    "ta": 8, "hus": 8, "phi": 8, "ua_bottom": 1, "va_bottom": 1, "p_norm": 1,
    "dse": 8, "qsat": 8, "hur": 8, "per_p": 1,
    "ta_tend_conv": 8, "hus_tend_conv": 8, "pr_conv": 1, "conv_top": 1,
    "ta_tend_ls": 8, "hus_tend_ls": 8, "pr_ls": 1, "precip_top": 1, "conv_mass_flux": 1,
    "cloud_cover": 1, "cloud_top": 1, "stratiform_cover": 1,
    "emitted_up": 32, "body": 8, "lw_down_band": 4, "lw_absorbed_down": 8,
    "rlds": 1, "ta_tend_lw": 8, "rlut": 1,
    "stress_u": 3, "stress_v": 3, "hfss": 3, "evap": 3, "rlus": 3,
    "ground_flux": 1, "sea_flux": 1, "t_surface": 1, "t_skin_land": 1, "t_air_surface": 1,
    "ta_tend_vdiff": 8, "hus_tend_vdiff": 8,
    "ta_tend": 8, "hus_tend": 8, "ua_tend_bottom": 1, "va_tend_bottom": 1,
}  # fmt: skip


def column_physics(air, ground, sun, land_t, sea_t, precision="double", **parameters):
    """Every result of a shortwave step by name. Inputs and results have the column as their first axis."""
    dtype, width = (
        np.dtype("f8" if precision == "double" else "f4"),
        call(f"block_width_{precision}", returns=ctypes.c_int),
    )
    count = len(land_t)
    blocks = -(-count // width)

    def blocked(*arrays):
        rows = np.column_stack(arrays)[np.arange(blocks * width) % count]
        return np.ascontiguousarray(rows.reshape(blocks, width, -1).swapaxes(1, 2), dtype)

    physics = blocked(*(air.get(name, np.zeros((count, size))) for name, size in PHYSICS.items()))
    radiation = blocked(np.zeros((count, sum(RADIATION.values()))))
    values = np.array(list(speedy.Parameters(**parameters).values("t30").values()), dtype)
    for arrays in zip(
        blocked(*ground), blocked(*sun), blocked(land_t), blocked(sea_t), radiation, physics, strict=True
    ):
        call(f"probe_columns_{precision}", values, *arrays)
    sizes = RADIATION | PHYSICS
    rows = np.concatenate([radiation, physics], axis=1).swapaxes(1, 2).reshape(blocks * width, -1)[:count]
    parts = np.split(rows, np.cumsum(list(sizes.values()))[:-1], axis=1)
    return {name: part.squeeze() for name, part in zip(sizes, parts, strict=True)}


def grid_physics(model, state, geopotential, **parameters):
    """`column_physics` of every column of a state's first member."""
    from speedy.sun import sunlight

    t, u, v, q, ps = np.split(model.to_fields(state)[0].reshape(33, -1).T, [8, 16, 24, 32], axis=1)
    ground = Day(model.boundary, state.time).ground(speedy.Surface())
    water, ice = ground["water_temperature"], ground["ice_fraction"]
    return column_physics(
        {"ta": t, "hus": 1000 * q, "phi": geopotential.reshape(8, -1).T,
         "ua_bottom": u[:, -1], "va_bottom": v[:, -1], "p_norm": ps / 1e5},
        [field.ravel() for field in ground.values()],
        [np.repeat(row, model.grid.nlon) for row in sunlight(model.grid, state.time).values()],
        state.land_temperature[0].ravel(),
        (water + ice * (state.ice_temperature[0] - water)).ravel(),
        model.precision,
        **parameters,
    )  # fmt: skip


def matrices(truncation, seconds):
    """G, C and the inverse of M for l = 1 … N."""
    result = np.empty((truncation + 2, 8, 8))
    call("probe_matrices_double", truncation, seconds, result)
    return result.swapaxes(1, 2)


def _request(model, state):
    totals = np.zeros((1, 1, *model.grid.shape), model.dtype)
    return model._request(state, 0, Day(model.boundary, state.time), speedy.Surface(), totals=totals)


def first_rates(model, state, stage):
    """A state whose current level holds the rates, and whose old ln ps holds the humidity deficit."""
    state = state.copy()
    request, _arrays = _request(model, state)
    model._call("probe_rates", ctypes.byref(request), stage)
    return state


def started(model, state):
    """The state after the two start-up steps."""
    state = state.copy()
    request, _arrays = _request(model, state)
    model._call("advance", ctypes.byref(request))
    return replace(state, steps_done=0)


def spectra(state, level):
    """The first member's coefficients by name, on ([level,] m, l, part)."""
    m, degree = coefficient_indices(state.grid)
    size = state.grid.truncation + 1
    packed = {name: np.moveaxis(state.air[0, level, i], -1, 0) for i, name in enumerate(VARIABLES)}
    result = {}
    for name, values in (packed | {"lnps": state.log_ps[0, level]}).items():
        result[name] = np.zeros((*values.shape[:-2], size, size + 2, 2))
        result[name][..., m, degree, :] = values
    return {name: values[..., :size, :] for name, values in result.items()}


def with_spectra(state, level, coefficients):
    """The inverse of `spectra`."""
    m, degree = coefficient_indices(state.grid)
    state, kept = state.copy(), degree <= state.grid.truncation
    state.air[0, level], state.log_ps[0, level] = 0, 0
    for i, name in enumerate(VARIABLES):
        state.air[0, level, i, kept] = np.moveaxis(coefficients[name][:, m[kept], degree[kept]], 0, -1)
    state.log_ps[0, level, kept] = coefficients["lnps"][m[kept], degree[kept]]
    return state
