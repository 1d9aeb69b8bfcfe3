"""Assimilation methods and the parts they share."""

from pipeline.methods.base import Belief, Method, Window

__all__ = ["METHODS", "Belief", "Method", "Window"]

#: `method.name` → class, imported on demand.
METHODS = {
    "letkf": "pipeline.methods.letkf:LETKF",
    "lenkf": "pipeline.methods.lenkf:LEnKF",
    "enkf-mc": "pipeline.methods.enkf_mc:EnKFMC",
    "enkf": "pipeline.methods.enkf:EnKF",
    "etkf": "pipeline.methods.etkf:ETKF",
    "denkf": "pipeline.methods.denkf:DEnKF",
}
