"""Configure an experiment, cycle it, and read its results."""

from pipeline.experiment.config import Config
from pipeline.experiment.cycle import Cycle, cycles
from pipeline.experiment.data_choice import choose_data
from pipeline.experiment.experiment import Experiment
from pipeline.experiment.loading import load_config, replace_settings
from pipeline.experiment.method_list import describe_method, describe_methods
from pipeline.experiment.run_folder import Run
from pipeline.experiment.runner import run_experiment
from pipeline.experiment.sweep import run_sweep
from pipeline.experiment.sweep_folder import Sweep
from pipeline.experiment.sweep_plan import SweepPlan, load_sweep

__all__ = [
    "Config",
    "Cycle",
    "Experiment",
    "Run",
    "Sweep",
    "SweepPlan",
    "choose_data",
    "cycles",
    "describe_method",
    "describe_methods",
    "load_config",
    "load_sweep",
    "replace_settings",
    "run_experiment",
    "run_sweep",
]
