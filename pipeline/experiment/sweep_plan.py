"""From a configuration with a `[sweep]` section to the configuration of each run."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.experiment.config import Config, flatten
from pipeline.experiment.data_choice import choose_data
from pipeline.experiment.defaults import Table
from pipeline.experiment.loading import Overrides, build_config, merge, read_table
from pipeline.labels import describe, short_keys, value_text

__all__ = ["PlannedRun", "SweepPlan", "load_sweep"]

MAX_RUNS = 10_000
_LONGEST_NAME = 100


@dataclass(frozen=True)
class PlannedRun:
    name: str  # of its folder
    values: dict[str, Any]  # the swept ones, by dotted key
    config: Config


@dataclass(frozen=True)
class SweepPlan:
    """Every combination of the swept values, each validated. `load_sweep` makes one."""

    title: str
    keys: tuple[str, ...]
    runs: tuple[PlannedRun, ...]


def load_sweep(path: str | Path | None = None, settings: Overrides = ()) -> SweepPlan:
    """Read a file, then apply `settings`. A setting of a swept key fixes it; `sweep.KEY=[...]` sweeps one."""
    return _plan(path, read_table(path), read_table(None, settings))


def load_comparison(
    path: Path | None, default: Path, settings: Sequence[str], files: Sequence[Path]
) -> SweepPlan:
    """The sweep of `path`, or else of `default`, on the data that `choose_data` picks."""
    table = read_table(path or default)
    if "sweep" not in table:
        table["sweep"] = read_table(default).get("sweep", {})
    data = read_table(None, choose_data(path or default, settings, files))
    return _plan(path or default, merge(table, data), read_table(None, settings))


def _plan(path: str | Path | None, table: Table, changes: Table) -> SweepPlan:
    added = _choices(changes.pop("sweep", {}))
    fixed = flatten(changes)
    choices = {key: values for key, values in _choices(table.pop("sweep", {})).items() if key not in fixed}
    choices |= added
    if not choices:
        raise InputError(
            f"{path or 'the configuration'} has nothing to sweep; add a [sweep] section with a line such as "
            '"method.name" = ["letkf", "lenkf"], or use `speedy-da run`'
        )
    if (count := math.prod(map(len, choices.values()))) > MAX_RUNS:
        raise InputError(
            f"[sweep] has {count:,} combinations, and the limit is {MAX_RUNS:,}; list fewer values"
        )

    combinations = []
    for values in product(*choices.values()):
        swept = flatten(dict(zip(choices, values, strict=True)))
        combinations.append(swept | {key: fixed[key] for key in swept if key in fixed and key not in added})
    keys = tuple(dict.fromkeys(key for values in combinations for key in values))
    base = merge(table, changes)
    runs = (
        PlannedRun(name, values, _configure(base, values))
        for name, values in zip(_folder_names(combinations, keys), combinations, strict=True)
    )
    return SweepPlan(Path(path).stem if path else "sweep", keys, tuple(runs))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:8]


def _choices(section: Any) -> dict[str, list[Any]]:
    if not isinstance(section, dict):
        raise InputError('sweep is a section of lists, such as "method.name" = ["letkf", "lenkf"]')
    choices = {_plain_key(key): values for key, values in flatten(section).items()}
    for key, values in choices.items():
        if not isinstance(values, list) or not values:
            raise InputError(
                f"sweep.{key} = {values!r:.60}: should be a list of one or more values, "
                'such as [1.02, 1.04] or ["letkf", "lenkf"]'
            )
        if len(values) > MAX_RUNS:
            raise InputError(f"sweep.{key} has {len(values):,} values, and the limit is {MAX_RUNS:,}")
        for index, value in enumerate(values):
            if values.index(value) < index:
                raise InputError(f"sweep.{key} lists {value_text(value)} twice; remove one")
    return choices


def _plain_key(key: str) -> str:
    """Reports recognise the section and its name; the other parts may be a plug-in's, and keep their case."""
    section, *rest = (part.strip("\"' ") for part in key.split("."))
    return ".".join([section.lower(), *("name" if part.lower() == "name" else part for part in rest)])


def _configure(base: Table, values: Mapping[str, Any]) -> Config:
    try:
        return build_config(merge(base, read_table(None, values)))
    except InputError as error:
        raise InputError(f"{error} (in the sweep's run with {describe(values)})") from None


def _folder_names(combinations: list[dict[str, Any]], keys: tuple[str, ...]) -> list[str]:
    """Readable where the values allow it; a digest tells apart those that had to be altered."""
    short, names = short_keys(keys), []
    for values in combinations:
        plain = "_".join(
            value_text(value) if key.endswith(".name") else f"{short[key]}-{value_text(value)}"
            for key, value in values.items()
        )
        safe = re.sub(r"[^A-Za-z0-9_.-]+", "-", plain).strip(".-")[:_LONGEST_NAME]
        names.append(safe if safe and safe == plain else f"{safe or 'run'}_{digest(values)}")
    counts = Counter(name.lower() for name in names)  # some file systems ignore case
    names = [
        name if counts[name.lower()] == 1 else f"{name}_{digest(values)}"
        for name, values in zip(names, combinations, strict=True)
    ]
    if len(set(names)) < len(names):
        raise InputError("[sweep] gives the same run twice, since a key is set in two places; remove one")
    return names
