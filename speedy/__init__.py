"""The SPEEDY atmospheric model as a Python library."""

from speedy.grid import FIELDS, LEVELS_HPA, RESOLUTIONS, SIGMA, Grid

__all__ = ["FIELDS", "LEVELS_HPA", "RESOLUTIONS", "SIGMA", "Grid"]
