"""The parameters to estimate, mapped onto the unit cube in which every estimator works."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.estimation.record import PHYSICS_PREFIX, physics_constants
from pipeline.estimation.settings import Range
from pipeline.experiment import Config, replace_settings
from pipeline.geometry import Array
from pipeline.settings import suggestion

ALPHA_KEY = "method.covariance_inflation"
NOISE_KEY = "model.noise"
DEFAULT_RANGES = {
    "alpha": (1.0, 4.0),
    "method.inflation": (1.0, 2.0),
    "method.additive": (0.1, 3.0),
    "method.representativeness": (0.1, 3.0),
}
EARTH_LENGTHS_KM = 200.0, 3000.0  # where the localization length is not configured
RANGE_FACTOR = 3.0  # default bounds lie this far either side of the start
BETA_RANGE_FACTOR = 30.0
FIRST_BETA = 0.1  # where the model has no noise to scale
LOG_SCALE_FROM = 4.0  # high / low

MEANINGS = {
    "alpha": f"factor on the forecast covariance ({ALPHA_KEY})",
    "beta": f"factor on the model-error covariance Q ({NOISE_KEY})",
    "method.inflation": "factor on the analysis deviations",
}


@dataclass(frozen=True)
class Parameter:
    name: str
    key: str  # in the configuration
    start: float
    low: float
    high: float
    log: bool
    unit: Any = 1.0  # the setting is the parameter times this

    def value(self, share: Any) -> Any:
        if self.log:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def share(self, value: float) -> float:
        if self.log:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)

    def slope(self, share: float) -> float:
        return float(self.value(share) * np.log(self.high / self.low) if self.log else self.high - self.low)

    def setting(self, value: float) -> Any:
        return (value * np.asarray(self.unit)).tolist()


class Space:
    def __init__(self, config: Config, ranges: Mapping[str, Range]) -> None:
        self.config = config
        self.parameters = [_parameter(config, name, given) for name, given in ranges.items()]
        self.names = list(ranges)
        if len({parameter.key for parameter in self.parameters}) < len(self.names):
            raise InputError(f"estimate.parameters: two of {', '.join(self.names)} are the same setting")
        self.start = np.array([parameter.share(parameter.start) for parameter in self.parameters])

    def values(self, points: Array) -> Array:
        """Of one point, or of each row."""
        return np.array([p.value(share) for p, share in zip(self.parameters, points.T, strict=True)]).T

    def slopes(self, point: Array) -> Array:
        return np.array([p.slope(share) for p, share in zip(self.parameters, point, strict=True)])

    def config_at(self, point: Array) -> Config:
        pairs = zip(self.parameters, self.values(point), strict=True)
        return replace_settings(self.config, {p.key: p.setting(value) for p, value in pairs})


def noise_shape(config: Config) -> tuple[Any, float]:
    """The Q that beta multiplies, which is the configured one or else the identity, and a first beta."""
    if "noise" not in type(config.model).model_fields:
        raise InputError(f"the model {config.model.name} has no noise Q to estimate; try method.additive")
    noise = config.values()[NOISE_KEY]
    return (noise, 1.0) if np.any(noise) else (1.0, FIRST_BETA)


def configured_numbers(config: Config) -> dict[str, Any]:
    """What may be estimated, by key, with its present value; None where that is no number yet."""
    numbers = {}
    for prefix, section in (("model.", config.model), ("method.", config.method)):
        for name, field in type(section).model_fields.items():
            value = getattr(section, name)
            if "float" in str(field.annotation) and not isinstance(value, dict | tuple):
                numbers[prefix + name] = value if isinstance(value, int | float) else None
    numbers.pop("model.step", None)  # it sets the times of the observations
    return numbers | {PHYSICS_PREFIX + name: value for name, value in physics_constants(config.model).items()}


def _parameter(config: Config, name: str, given: Range) -> Parameter:
    numbers, unit, factor = configured_numbers(config), 1.0, RANGE_FACTOR
    key = {"alpha": ALPHA_KEY, "beta": NOISE_KEY}.get(name, name)
    if name == "beta":
        (unit, configured), factor = noise_shape(config), BETA_RANGE_FACTOR
    elif key in numbers:
        configured = numbers[key]
    elif name == "alpha":
        raise InputError(f"alpha inflates an ensemble filter, which {config.method.name} is not")
    elif key in config.values():
        raise InputError(
            f"estimate.parameters: {key} is not a real-valued setting of the model or the method; "
            "compare its values with `speedy-da sweep`"
        )
    else:
        nearest = next((known for known in numbers if known.endswith(f".{name}")), name)
        raise InputError(
            f"estimate.parameters: no {name!r}; {suggestion(nearest, ['alpha', 'beta', *numbers])}"
        )

    start = configured if given.start is None else given.start
    around: tuple[Any, Any] = (
        (start / factor, start * factor) if start is not None and start > 0 else (None, None)
    )
    if key == "method.length" and start is None and config.model.dated:
        around = EARTH_LENGTHS_KM
    if key.startswith(PHYSICS_PREFIX) and key.endswith(("humidity", "albedo")) and start:
        around = start / factor, (1 + start) / 2  # fractions
    low, high = DEFAULT_RANGES.get("alpha" if key == ALPHA_KEY else name, around)
    low, high = low if given.low is None else given.low, high if given.high is None else given.high
    where = f"estimate.parameters.{name}"
    if low is None or high is None:
        raise InputError(f"{where}: give low and high, as it has no positive value to search around")
    if not low < high:
        raise InputError(f"{where}: low ({low:g}) must be below high ({high:g})")
    if given.scale == "log" and low <= 0:
        raise InputError(f"{where}: a log scale needs a positive low")
    if given.start is not None and not low <= given.start <= high:
        raise InputError(
            f"{where}: start ({given.start:g}) must lie between low ({low:g}) and high ({high:g})"
        )
    log = given.scale == "log" if given.scale else low > 0 and high >= LOG_SCALE_FROM * low
    if given.start is None and (start is None or not low < start < high):
        start = (low * high) ** 0.5 if log else (low + high) / 2
    parameter = Parameter(name, key, start, low, high, log, unit)
    for bound in (low, high):
        try:
            replace_settings(config, {key: parameter.setting(bound)})
        except InputError as error:
            raise InputError(f"{where}: the range {low:g} to {high:g} is too wide, as {error}") from None
    return parameter
