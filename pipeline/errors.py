"""Failures that a user can act on. Each carries one message and the command's exit status."""

__all__ = ["DivergenceError", "InputError", "NotPublishedError", "SpeedyDAError"]


class SpeedyDAError(Exception):
    """The work failed."""

    exit_status = 1


class InputError(SpeedyDAError):
    """A file, setting or argument is wrong."""

    exit_status = 2


class DivergenceError(SpeedyDAError):
    """The model or the filter left the physical range."""

    exit_status = 3


class NotPublishedError(SpeedyDAError):
    """The data do not exist yet; try again later."""

    exit_status = 75
