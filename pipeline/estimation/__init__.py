"""Estimate inflation, model error and model parameters from the observations."""

from pipeline.estimation.estimator import estimate
from pipeline.estimation.output import estimate_folder, estimate_table, write_estimate
from pipeline.estimation.result import Estimate
from pipeline.estimation.settings import EstimateSettings, Range, load_estimate

__all__ = [
    "Estimate",
    "EstimateSettings",
    "Range",
    "estimate",
    "estimate_folder",
    "estimate_table",
    "load_estimate",
    "write_estimate",
]
