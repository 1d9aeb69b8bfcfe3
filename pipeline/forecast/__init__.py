"""Ensemble forecasts from a run's analyses, and the impact of its observations on them."""

from pipeline.forecast.impact import Impact, observation_impact
from pipeline.forecast.issue import Forecast, make_forecast
from pipeline.forecast.pressure_levels import on_pressure_levels

__all__ = ["Forecast", "Impact", "make_forecast", "observation_impact", "on_pressure_levels"]
