"""AMLCS's configuration files and folders, served by our model, filters and cycle."""

from pipeline.experiment.amlcs.assimilation import assimilate
from pipeline.experiment.amlcs.export import export_archive
from pipeline.experiment.amlcs.preparation import prepare

__all__ = ["assimilate", "export_archive", "prepare"]
