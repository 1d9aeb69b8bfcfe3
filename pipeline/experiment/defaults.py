"""Defaults that depend on the model. The Lorenz ones are the standard fully observed twin experiments."""

from typing import Any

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

#: Settings of `[method]` by model: under "*" for every method that has the setting, then by method.
METHOD_SETTINGS: dict[str, dict[str, Table]] = {
    "speedy": {
        "*": {
            "inflation": "adaptive",
            "cap_inflation": True,
            "additive": "adaptive",
            "representativeness": "adaptive",
            "hybrid": True,
            "bias_gain": 0.1,
            "fine_control": True,
            "gross_error": 5.0,
        },
        "enkf-mc": {"shrinkage": 0.1},
    },
    "lorenz63": {
        "*": {"taper": "none", "inflation": 1.04, "cap_inflation": False, "gross_error": 0},
        "enkf-mc": {"inflation": 1.02, "rotate": True},
    },
    "lorenz96": {
        "*": {"length": 4.0, "inflation": 1.04, "cap_inflation": False, "gross_error": 0},
        "letkf": {"length": 8.0, "inflation": 1.02},
        "lenkf": {"inflation": 1.06},
        "enkf-mc": {"length": 8.0, "inflation": 1.02},
    },
    "linear": {
        "*": {"taper": "none", "inflation": 1.0, "cap_inflation": False, "gross_error": 0},
        "enkf-mc": {"ridge": 0.0},
    },
}


def for_observations(variables: tuple[str, ...], observations: Table, truth: Table) -> Table:
    """Off the grid, errors go by level. Without a truth, withheld stations take its place."""
    on_grid = str(observations.get("network", "grid")).lower() in GRID_NETWORKS
    section: Table = {"variables": variables, "errors": dict.fromkeys(variables, 1.0) if on_grid else {}}
    if str(truth.get("source", "")).lower() != "none":
        return {"observations": section}
    return {"observations": section | {"withheld": 0.1}, "ensemble": {"start": "climate"}}
