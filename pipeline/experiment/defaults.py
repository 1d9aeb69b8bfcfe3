"""Defaults that depend on the model. The Lorenz ones are the standard fully observed twin experiments."""

from inspect import get_annotations
from typing import Any

from pipeline.methods import Method
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.observations.settings import GRID_NETWORKS

Table = dict[str, Any]

DATED_MODEL: Table = {"cycle": {"hours": 6}}

UNDATED_MODEL: Table = {
    "truth": {"source": "twin"},
    "cycle": {"count": 1001, "steps": 1, "spinup": 400},
    "ensemble": {"size": 20},
    "observations": {"stride": 1},
}

BY_MODEL: dict[str, Table] = {
    "lorenz63": {"cycle": {"steps": 25, "spinup": 64}, "observations": {"errors": {"x": 2**0.5}}},
    "lorenz96-two-scale": {"cycle": {"steps": 20}, "observations": {"variables": ["x"]}},
    "linear": {"cycle": {"count": 201, "spinup": 20}},
}

BY_MODEL_AND_METHOD: dict[tuple[str, str], Table] = {
    ("lorenz63", "pf"): {"ensemble": {"size": 800}},
    ("lorenz96", "pf"): {"ensemble": {"size": 3000}},
    ("linear", "pf"): {"ensemble": {"size": 3000}},
}

STATIC = ("oi", "3dvar", "psas")
LOW_MEMORY = ("lbfgs-ekf", "vkf")

#: Settings of `[method]` by model: under "*" for every ensemble filter, then by method.
METHOD_SETTINGS: dict[str, dict[str, Table]] = {
    "speedy": {
        "*": {
            "inflation": "adaptive",
            "cap_inflation": True,
            "additive": "adaptive",
            "representativeness": "adaptive",
            "hybrid": True,
            "bias_gain": 0.2,
            "fine_control": True,
            "gross_error": 5.0,
            "relax_unobserved": 0.8,
        },
        "enkf-mc": {"ridge": 0.2, "shrinkage": 0.3},
        "enks": {"lag": 1},
        **{name: {"scale": 6.0, "bias_gain": 0.2, "tolerance": 0.01} for name in STATIC},
    },
    "lorenz63": {
        "*": {"taper": "none", "inflation": 1.04, "cap_inflation": False, "gross_error": 0},
        "enkf-mc": {"inflation": 1.02, "rotate": True},
        "enkf-n": {"inflation": 1.0},
        "ienks": {"lag": 1, "inflation": 1.02, "rotate": True},
        "4dvar": {"lag": 2, "scale": 0.01, "recycle": 0.5},
        "venkf": {"model_error": 0.1},
        "gmm-enkf-mcmc": {"inflation": 1.1, "step": 5.0},
        **{name: {"model_error": 0.5} for name in ("ekf", "rts", *LOW_MEMORY)},
        **{name: {"scale": 0.1} for name in STATIC},
    },
    "lorenz96": {
        "*": {"length": 4.0, "inflation": 1.04, "cap_inflation": False, "gross_error": 0},
        "letkf": {"length": 8.0, "inflation": 1.02},
        "lenkf": {"inflation": 1.06},
        "enkf-mc": {"length": 8.0, "inflation": 1.02},
        "enkf": {"taper": "gaspari-cohn", "length": 6.0, "inflation": 1.05},
        "denkf": {"taper": "gaspari-cohn", "length": 8.0, "inflation": 1.02},
        "enkf-n": {"inflation": 1.0},
        "enks": {"length": 8.0, "inflation": 1.02},
        "ienks": {"inflation": 1.02},
        "4dvar": {"scale": 0.003, "recycle": 0.5},
        "venkf": {"model_error": 0.05},
        "pf": {"threshold": 0.5, "jitter": 0.7},
        "gmm-enkf-mcmc": {"radius": 2, "inflation": 1.1},
        **{name: {"growth": 2.0, "model_error": 0.001} for name in ("ekf", "rts")},
    },
    "linear": {
        "*": {"taper": "none", "inflation": 1.0, "cap_inflation": False, "gross_error": 0},
        "enkf-mc": {"ridge": 0.0},
        "4dvar": {"scale": 0.5, "constraint": "weak"},
        **{name: {"scale": 0.5} for name in STATIC},
    },
}
METHOD_SETTINGS["lorenz96-two-scale"] = METHOD_SETTINGS["lorenz96"]


def for_method(model: str, method: type[Method]) -> Table:
    """Of `[method]`. A setting that a user's own class declares keeps the default given there."""
    tuned = METHOD_SETTINGS.get(model, {})
    table = tuned.get("*", {}) if issubclass(method, EnsembleFilter) else {}
    table = table | tuned.get(method.model_fields["name"].default, {})
    own = [kind for kind in method.__mro__ if not kind.__module__.startswith("pipeline.")]
    return {
        key: value for key, value in table.items() if not any(key in get_annotations(kind) for kind in own)
    }


def for_observations(variables: tuple[str, ...], observations: Table, truth: Table) -> Table:
    """Off the grid, errors go by level. Without a truth, withheld stations take its place."""
    on_grid = str(observations.get("network", "grid")).lower() in GRID_NETWORKS
    section: Table = {"variables": variables, "errors": dict.fromkeys(variables, 1.0) if on_grid else {}}
    if str(truth.get("source", "")).lower() != "none":
        return {"observations": section}
    return {"observations": section | {"withheld": 0.1}, "ensemble": {"start": "climate"}}
