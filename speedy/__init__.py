"""The SPEEDY atmospheric model as a Python library."""

from speedy.boundary import Boundary
from speedy.datasets import dataset_grid, dataset_time, dataset_to_fields, fields_to_dataset
from speedy.grid import FIELDS, LEVELS_HPA, RESOLUTIONS, SIGMA, Grid
from speedy.regrid import regrid_conservative

__all__ = [
    "FIELDS",
    "LEVELS_HPA",
    "RESOLUTIONS",
    "SIGMA",
    "Boundary",
    "Grid",
    "dataset_grid",
    "dataset_time",
    "dataset_to_fields",
    "fields_to_dataset",
    "regrid_conservative",
]
