"""The settings that all ensemble filters have."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.methods.base import Method

Amplitude = Annotated[float, Field(ge=0, le=100)] | Literal["adaptive"]


class FilterSettings(Method):
    """The defaults here are a textbook filter's. SPEEDY's turn the other parts on."""

    radius: int | None = Field(None, ge=0)
    """A box of this radius in grid points, as in the thesis, in place of the taper."""
    taper: Literal["gaspari-cohn", "gaussian", "none"] = "gaspari-cohn"
    """How an observation's weight falls with distance."""
    length: float | None = Field(None, gt=0)
    """The taper's Gaussian standard deviation: km, or grid points on a ring. Default: fitted."""
    vertical_length: float | None = Field(None, ge=0)
    """The same in log pressure; 0 keeps the levels apart. Default: fitted to the network."""
    variables: Literal["together", "apart"] = "together"
    """Whether an observation of one variable corrects the others."""
    inflation: Annotated[float, Field(ge=1, le=100)] | Literal["adaptive"] = 1.04
    """Factor on the analysis deviations; or maps of factors on the forecast's, from the innovations."""
    cap_inflation: bool = False
    """Inflate no further than the background's spread, so that nothing grows where nothing is observed."""
    covariance_inflation: float = Field(1.0, gt=0)
    """α, a factor on the forecast covariance: the background has αP + Q."""
    relax_spread: float = Field(0.0, ge=0, le=1.5)
    """The share of the lost spread that is given back (RTPS)."""
    relax_unobserved: float = Field(0.0, ge=0, le=1)
    """The least such share for a variable that is not observed, whose spread no innovation can check."""
    relax_perturbations: float = Field(0.0, ge=0, le=1)
    """The weight of the background's deviations in the analysis's (RTPP)."""
    rotate: bool = False
    """Mix the analysis deviations by a random rotation, which keeps their covariance."""
    additive: Amplitude = 0.0
    """Noise added to each forecast, in units of the model's typical change."""
    representativeness: Amplitude = 0.0
    """Error at the scales that the members lack, in the same unit. It adds to the observations' errors."""
    hybrid: bool = False
    """Fit what the members leave of the innovations with a static covariance of those scales."""
    bias_gain: float = Field(0.0, ge=0, le=1)
    """The least weight of a new analysis in the running estimate of the model's bias; 0 corrects none."""
    fine_control: bool = False
    """Let one finer forecast correct the members' mean, as far as the innovations support it."""
    gross_error: float = Field(0.0, ge=0)
    """Reject observations this many expected deviations from the background; 0 rejects none."""
