"""States to and from datasets, with the `restart_*` variables that make a restart exact."""

import zlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from speedy.datasets import dataset_grid, dataset_time, dataset_to_fields, fields_to_dataset, standard_order
from speedy.state import ARRAYS, RADIATION_MAPS, SHORTWAVE_STEPS, State

if TYPE_CHECKING:
    import xarray as xr

    from speedy.model import Model

_RAIN = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
_ROUNDINGS = 32  # spectra that differ by more from their fields have been edited


def state_dataset(model: "Model", state: State, restart: bool) -> "xr.Dataset":
    members, dimension = (slice(None), ("member",)) if state.members > 1 else (0, ())
    fields = model.to_fields(state)
    dataset = fields_to_dataset(fields[members], model.grid, state.time)
    if state.rain is not None:
        dataset["rain"] = (*dimension, "lat", "lon"), state.rain[members], _RAIN
    if restart:
        for name, array in state.arrays().items():
            dataset[f"restart_{name}"] = (*dimension, *ARRAYS[name]), array[members].copy()
        dataset["restart_checksum"] = dimension, _checksums(fields)[members]
        dataset.attrs["restart_step_seconds"] = model.step_seconds
        if state.steps_done is not None:
            dataset.attrs["restart_steps"] = state.steps_done
    return dataset


def read_state(model: "Model", dataset: "xr.Dataset") -> State:
    if (grid := dataset_grid(dataset)) != model.grid:
        raise ValueError(f"the state is on {grid.resolution}, but the model on {model.grid.resolution}")
    dataset = standard_order(dataset)
    fields = dataset_to_fields(dataset)
    stored: dict[str, Any] = {
        name: _by_member(dataset, name) for name in ARRAYS if f"restart_{name}" in dataset
    }
    start = model.from_fields(fields, dataset_time(dataset), memory=stored)
    if dataset.attrs.get("restart_step_seconds") != model.step_seconds:
        return start
    # The last bit counts, as when a forecast is repeated with a tiny perturbation.
    if "restart_checksum" in dataset and (dataset["restart_checksum"].values != _checksums(fields)).any():
        return start

    steps_done = int(dataset.attrs["restart_steps"]) if "restart_steps" in dataset.attrs else None
    shapes = {name: array.shape for name, array in start.arrays("air", "log_ps", "pace").items()}
    if (steps_done or 0) % SHORTWAVE_STEPS:
        shapes["radiation"] = (start.members, RADIATION_MAPS, *grid.shape)
    if any(name not in stored or stored[name].shape != shape for name, shape in shapes.items()):
        return start
    arrays: dict[str, Any] = {name: np.array(stored[name], model.dtype, order="C") for name in shapes}
    exact = replace(start, steps_done=steps_done, **arrays)
    rounding = _ROUNDINGS * np.finfo(np.float32).eps * np.abs(fields).max(axis=(-2, -1), keepdims=True)
    return exact if (np.abs(model.to_fields(exact) - fields) <= rounding).all() else start


def _checksums(fields: np.ndarray) -> np.ndarray:
    """Of each member's values, in whichever precision they are held."""
    stacks = fields.reshape(-1, *fields.shape[-3:])
    return np.array([zlib.crc32(stack.astype("<f8")) for stack in stacks], np.int64)


def _by_member(dataset: "xr.Dataset", name: str) -> np.ndarray:
    variable = dataset[f"restart_{name}"]
    variable = variable if "member" in variable.dims else variable.expand_dims("member")
    return variable.transpose("member", *ARRAYS[name]).values
