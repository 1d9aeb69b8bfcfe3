"""A background covariance that does not come from an ensemble, and the analysis that it gives."""

from pipeline.methods.static.analysis import static_increment
from pipeline.methods.static.covariance import Correlation, StaticCovariance
from pipeline.methods.static.spectrum import Spectrum

__all__ = ["Correlation", "Spectrum", "StaticCovariance", "static_increment"]
