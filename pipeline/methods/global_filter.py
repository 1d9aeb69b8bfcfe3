"""Ensemble filters that update the whole state at once."""

from typing import Literal

from pipeline.methods.ensemble_filter import EnsembleFilter


class GlobalFilter(EnsembleFilter):
    """Without localization, the members must outnumber the model's growing directions."""

    taper: Literal["none"] = "none"
    """This filter is not localized."""
    radius: None = None
    """This filter is not localized."""
