"""Forecast models, as the cycle sees them."""

from pipeline.models.base import Leg, Memory, Model
from pipeline.models.ode import OdeModel

__all__ = ["MODELS", "Leg", "Memory", "Model", "OdeModel"]

#: `model.name` → class. Imported on demand, so that a Lorenz run does not load SPEEDY.
MODELS = {
    "speedy": "pipeline.models.speedy_adapter:Speedy",
    "lorenz63": "pipeline.models.lorenz:Lorenz63",
    "lorenz96": "pipeline.models.lorenz:Lorenz96",
    "lorenz96-two-scale": "pipeline.models.lorenz:TwoScaleLorenz96",
    "linear": "pipeline.models.linear:Linear",
}
