"""What becomes of an archived state when a source brings the same time again."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.errors import InputError
from pipeline.ingest.quantities import SURFACE
from pipeline.ingest.snapshot import list_names
from pipeline.ingest.states import with_surface
from pipeline.times import format_time
from speedy.datasets import dataset_time

if TYPE_CHECKING:
    import xarray as xr

# Below these differences two states are the same data, rounded along different ways.
_ROUNDING = {"t": 1e-3, "u": 1e-3, "v": 1e-3, "q": 1e-7, "ps": 0.1}


def merge_states(
    held: "xr.Dataset", new: "xr.Dataset", overwrite: bool, warn: Callable[[str], None]
) -> "xr.Dataset":
    """Upper air outranks the lack of it, and no surface field is lost. `held` itself means no change."""
    held_is_bare, new_is_bare = (state.attrs.get("kind") == "surface" for state in (held, new))
    if new_is_bare == held_is_bare and not overwrite:
        _require_same(held, new)
    if held_is_bare > new_is_bare or (held_is_bare == new_is_bare and overwrite):
        return merge_surface(new, _surface_of(held), held.attrs, False, lambda _: None)
    return merge_surface(held, _surface_of(new), new.attrs, overwrite, warn)


def merge_surface(
    state: "xr.Dataset",
    fields: Mapping[str, Any],
    origin: Mapping[Any, Any],
    overwrite: bool,
    warn: Callable[[str], None],
) -> "xr.Dataset":
    """Add the surface fields that a state lacks, crediting their `origin`. `state` itself is no change."""
    differing = [
        name
        for name in fields
        if name in state and not np.allclose(state[name].values, fields[name], 1e-5, 1e-5, equal_nan=True)
    ]
    if differing and not overwrite:
        warn(f"the archive keeps its own values of {', '.join(differing)}; --overwrite would replace them")
    taken = {name: fields[name] for name in fields if name not in state or (overwrite and name in differing)}
    if not taken:
        return state
    names, checksums = zip(*dict.fromkeys(_sources(state.attrs) + _sources(origin)), strict=True)
    return with_surface(state, taken).assign_attrs(
        source="\n".join(names), source_checksum="\n".join(checksums)
    )


def _sources(attributes: Mapping[Any, Any]) -> list[tuple[str, str]]:
    names, checksums = (attributes.get(key, "").split("\n") for key in ("source", "source_checksum"))
    return list(zip(names, checksums, strict=False))


def _surface_of(state: "xr.Dataset") -> dict[str, Any]:
    return {name: state[name].values for name in SURFACE if name in state}


def _require_same(held: "xr.Dataset", new: "xr.Dataset") -> None:
    if any(np.abs(held[name].values - new[name].values).max() > limit for name, limit in _ROUNDING.items()):
        origin = list_names(held.attrs.get("source", "elsewhere").splitlines())
        raise InputError(
            f"the archive already holds other values for {format_time(dataset_time(held))} (from {origin}, "
            f"{held.attrs.get('regrid', 'unknown')} regridding); choose another archive, or replace them "
            "with --overwrite"
        )
