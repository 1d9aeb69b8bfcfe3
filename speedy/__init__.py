"""The SPEEDY atmospheric model as a Python library."""

from speedy._library import build_info
from speedy.boundary import Boundary
from speedy.datasets import dataset_grid, dataset_time, dataset_to_fields, fields_to_dataset
from speedy.forcing import Surface
from speedy.grid import FIELDS, LEVELS_HPA, RESOLUTIONS, SIGMA, Grid
from speedy.model import Model
from speedy.parameters import Parameters
from speedy.regrid import regrid_conservative
from speedy.simulation import simulate
from speedy.state import FLUXES, BlowUpError, ImplausibleStateError, State

__all__ = [
    "FIELDS",
    "FLUXES",
    "LEVELS_HPA",
    "RESOLUTIONS",
    "SIGMA",
    "BlowUpError",
    "Boundary",
    "Grid",
    "ImplausibleStateError",
    "Model",
    "Parameters",
    "State",
    "Surface",
    "build_info",
    "dataset_grid",
    "dataset_time",
    "dataset_to_fields",
    "fields_to_dataset",
    "regrid_conservative",
    "simulate",
]
