"""Independent random streams, so that methods which are compared meet the same random numbers."""

from enum import IntEnum


class Stream(IntEnum):
    TRUTH = 1
    FIRST_ENSEMBLE = 2
    OBSERVATIONS = 3
    METHOD = 4
    DIAGNOSTICS = 5
