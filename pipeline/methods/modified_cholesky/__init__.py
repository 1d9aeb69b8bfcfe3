"""Sparse precision matrices by the modified Cholesky decomposition, and the update that uses them."""

from pipeline.methods.modified_cholesky.factors import PrecisionFactors, Regression, precision_factors
from pipeline.methods.modified_cholesky.update import enkf_mc_update

__all__ = ["PrecisionFactors", "Regression", "enkf_mc_update", "precision_factors"]
