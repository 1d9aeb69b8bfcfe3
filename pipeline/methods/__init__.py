"""Assimilation methods and the parts they share."""

from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.ensemble_filter import EnsembleFilter
from pipeline.methods.localization import Localization

__all__ = ["METHODS", "Belief", "EnsembleFilter", "Localization", "Method", "Window"]

#: `method.name` → class, imported on demand.
METHODS = {
    "letkf": "pipeline.methods.letkf:LETKF",
    "lenkf": "pipeline.methods.lenkf:LEnKF",
    "enkf-mc": "pipeline.methods.enkf_mc:EnKFMC",
    "enkf": "pipeline.methods.enkf:EnKF",
    "etkf": "pipeline.methods.etkf:ETKF",
    "denkf": "pipeline.methods.denkf:DEnKF",
    "enkf-n": "pipeline.methods.enkf_n:EnKFN",
    "p-enkf": "pipeline.methods.p_enkf:PosteriorEnKF",
    "enks": "pipeline.methods.enks:EnKS",
    "ienks": "pipeline.methods.ienks:IEnKS",
    "kf": "pipeline.methods.kalman:KalmanFilter",
    "ekf": "pipeline.methods.kalman:ExtendedKalmanFilter",
    "rts": "pipeline.methods.rts:RTSSmoother",
    "oi": "pipeline.methods.oi:OptimalInterpolation",
    "3dvar": "pipeline.methods.var3d:Var3D",
    "psas": "pipeline.methods.psas:PSAS",
    "4dvar": "pipeline.methods.var4d:Var4D",
    "lbfgs-ekf": "pipeline.methods.lbfgs_ekf:LimitedMemoryEKF",
    "vkf": "pipeline.methods.vkf:VariationalKF",
    "venkf": "pipeline.methods.venkf:VariationalEnKF",
    "pf": "pipeline.methods.particle:ParticleFilter",
    "gmm-enkf-mcmc": "pipeline.methods.gmm_enkf_mcmc:MixtureFilter",
}
