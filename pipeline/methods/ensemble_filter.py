"""The parts that every ensemble filter shares, around one update."""

from abc import abstractmethod
from typing import Literal

import numpy as np
from pydantic import Field

from pipeline.geometry import Array, Geometry
from pipeline.methods.base import Belief, Method, Window
from pipeline.methods.localization import Localization
from pipeline.observations import Observations

__all__ = ["EnsembleFilter"]


class EnsembleFilter(Method):
    """Subclasses supply `analyse`."""

    radius: int | None = Field(None, ge=0)
    """A box of this radius in grid points, as in the thesis, in place of the taper."""
    taper: Literal["gaspari-cohn", "gaussian", "none"] = "gaspari-cohn"
    """How an observation's weight falls with distance."""
    length: float = Field(750.0, gt=0)
    """The taper's Gaussian standard deviation: km, or grid points on a ring."""
    vertical_length: float = Field(0.2, ge=0)
    """The same in log pressure; 0 keeps the levels apart."""
    variables: Literal["together", "apart"] = "together"
    """Whether an observation of one variable corrects the others."""
    inflation: float = Field(1.04, ge=1)
    """Factor on the analysis deviations."""
    covariance_inflation: float = Field(1.0, gt=0)
    """α, a factor on the forecast covariance: the background has αP + Q."""

    def inflate_forecast(self, members: Array) -> Array:
        if self.covariance_inflation == 1:
            return members
        mean = members.mean(axis=0)
        return mean + self.covariance_inflation**0.5 * (members - mean)

    @abstractmethod
    def analyse(
        self,
        members: Array,
        observations: Observations,
        geometry: Geometry,
        localization: Localization,
        rng: np.random.Generator,
    ) -> Array:
        """The filter's own equations: new members from the background's."""

    def localization(self, geometry: Geometry, observations: Observations, size: int) -> Localization:
        if self.radius is not None:
            return Localization("box", self.radius, self.vertical_length, self.variables)
        return Localization(self.taper, self.length, self.vertical_length, self.variables)

    def assimilate(self, background: Belief, observations: Observations, window: Window) -> Belief:
        geometry = window.model.geometry
        localization = self.localization(geometry, observations, len(background.members))
        members = self.analyse(background.members, observations, geometry, localization, window.rng)
        mean = members.mean(axis=0)
        return Belief(mean + self.inflation * (members - mean), background.memory)
