"""AMLCS's two CSV files: one for the preparation, one for an assimilation."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import InputError
from pipeline.experiment.config import MAX_MEMBERS
from pipeline.settings import known_spelling, suggestion
from pipeline.spellings import read_number
from pipeline.spreadsheet import read_sheet
from speedy import RESOLUTIONS

#: In the order of `err_obs` and `obs_plc`.
NAMES = tuple(f"{name}{level}" for level in (0, 1) for name in ("UG", "VG", "TG", "TRG", "PSG"))
METHODS = {"EnKF_MC_obs": "enkf-mc", "LETKF": "letkf", "LEnKF": "lenkf"}
SHRINKAGE_METHODS = ("EnKF_Sh_Binv_MSE", "EnKF_Sh_Binv_Stein", "EnKF_Sh_Binv_DA")
MAX_CYCLES, MAX_DAYS, MAX_MONTHS = 100_000, 31, 1200

# As spreadsheets in several languages write them.
_TRUE = ("true", "1", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
_FALSE = ("false", "0", "no", "falsch", "faux", "falso", "onwaar")


class _Row:
    """The first row of a file; AMLCS ignores the others."""

    def __init__(self, path: str | Path, required: Sequence[str], optional: Sequence[str]) -> None:
        self.sheet = read_sheet(path, required, optional, max_rows=1)

    def error(self, column: str, reason: str) -> InputError:
        return self.sheet.error(0, column, reason)

    def text(self, column: str) -> str:
        text = self.sheet.texts(column)[0]
        if not text.isprintable() or len(text) > 4096:
            raise self.error(column, "holds a control character or is too long; type it again")
        return text

    def whole(self, column: str, lowest: int, highest: int) -> int:
        value = self.sheet.numbers(column)[0]
        if not (value.is_integer() and lowest <= value <= highest):
            raise self.error(column, f"should be a whole number from {lowest} to {highest:,}")
        return int(value)

    def number(self, column: str, lowest: float, highest: float, text: str | None = None) -> float:
        """These are too small to have thousands, so a comma is a decimal one."""
        cell = self.text(column) if text is None else text
        try:
            value = read_number(cell, "," if "," in cell else ".")
        except ValueError as reason:
            raise self.error(
                column, f"{reason}" if text is None else f"holds {text!r}, which {reason}"
            ) from None
        if not lowest <= value <= highest:
            raise self.error(column, f"should be from {lowest:g} to {highest:g}")
        return value

    def choice(self, column: str, choices: Iterable[str]) -> str:
        word = str(known_spelling(self.text(column), choices))
        if word not in choices:
            raise self.error(column, f"is not known; {suggestion(word, choices)}")
        return word

    def flag(self, column: str, text: str | None = None) -> bool:
        word = (self.text(column) if text is None else text).lower()
        if word not in _TRUE + _FALSE:
            raise self.error(
                column, "should be True or False" if text is None else "should hold 1 and 0 only"
            )
        return word in _TRUE

    def path(self, column: str, default: str) -> Path:
        return Path(self.text(column).replace("\\", "/") or default)

    def items(self, column: str) -> list[str]:
        text = self.text(column).strip("[]() ")
        return [item.strip() for item in text.split(";" if ";" in text else ",") if item.strip()]

    def ten_items(self, column: str, decimals: bool = False) -> list[str]:
        items = self.items(column)
        if decimals and len(items) > len(NAMES):  # 0,001 among commas; no error is zero
            items = re.sub(r"(?<![^,])0,(?=\d)", "0.", ",".join(items)).split(",")
        if len(items) != len(NAMES):
            raise self.error(column, f"should hold ten values, in quotes, for {', '.join(NAMES)}")
        return items


@dataclass(frozen=True)
class Preparation:
    members: int
    cycles: int
    resolution: str
    perturbation: float  # relative to each value
    days: int  # between analyses
    ensemble_months: int
    rest_months: int
    twin: bool
    parent: Path
    code: str
    parallel: bool

    @classmethod
    def read(cls, path: str | Path) -> "Preparation":
        required = (
            "Nens",
            "M",
            "res_name",
            "per",
            "obs_steps",
            "ini_steps",
            "ini_times",
            "syn_tests",
            "folder_prep",
        )
        row = _Row(path, required, ("code", "par"))
        if re.search(r"[/\\]|^\.+$", row.text("code")):
            raise row.error("code", "should be empty or a plain name; the parent folder goes in folder_prep")
        return cls(
            members=row.whole("Nens", 2, MAX_MEMBERS),
            cycles=row.whole("M", 1, MAX_CYCLES),
            resolution=row.choice("res_name", RESOLUTIONS),
            perturbation=row.number("per", 0, 1),
            days=row.whole("obs_steps", 1, MAX_DAYS),
            ensemble_months=row.whole("ini_steps", 0, MAX_MONTHS),
            rest_months=row.whole("ini_times", 0, MAX_MONTHS),
            twin=row.flag("syn_tests"),
            parent=row.path("folder_prep", "."),
            code=row.text("code"),
            parallel=not row.text("par") or row.flag("par"),
        )

    @property
    def folder(self) -> Path:
        size = str(self.perturbation).removesuffix(".0")
        return self.parent / (self.code or f"{self.resolution}_{self.members}_{size}_{self.cycles}")

    def columns(self) -> dict[str, object]:
        """Of config.csv."""
        return {
            "Nens": self.members,
            "M": self.cycles,
            "res_name": self.resolution,
            "per": self.perturbation,
            "obs_steps": self.days,
            "ini_steps": self.ensemble_months,
            "ini_times": self.rest_months,
            "syn_tests": self.twin,
            "folder_prep": self.parent.as_posix(),
            "code": self.code,
            "par": self.parallel,
            "path": f"{self.folder.as_posix()}/",
            "code_path": self.folder.name,
        }


@dataclass(frozen=True)
class Assimilation:
    radius: int
    stride: int
    method: str  # AMLCS's name
    prepared: Path
    inflation: float
    errors: dict[str, float]  # of the observed ones among NAMES, in state units
    snapshots: tuple[int, ...]
    parent: Path
    mask: int | None  # files of 2023 have none

    @classmethod
    def read(cls, path: str | Path) -> "Assimilation":
        required = "r", "s", "method", "exp_settings", "infla", "err_obs", "obs_plc", "list_snapshots"
        row = _Row(path, required, ("code", "option_mask"))
        if known_spelling(row.text("method"), SHRINKAGE_METHODS) in SHRINKAGE_METHODS:
            raise row.error(
                "method", f"is a shrinkage method, which is not supported; use {', '.join(METHODS)}"
            )
        pairs = zip(NAMES, row.ten_items("err_obs", decimals=True), row.ten_items("obs_plc"), strict=True)
        errors = {
            name: row.number("err_obs", 1e-12, 1e12, error)
            for name, error, observed in pairs
            if row.flag("obs_plc", observed)
        }
        if not errors:
            raise row.error("obs_plc", "observes nothing; set at least one flag to 1")
        snapshots = row.items("list_snapshots")
        if not all(re.fullmatch(r"[0-9]{1,9}", item) for item in snapshots):
            raise row.error("list_snapshots", 'should hold cycle numbers, as in "0,5,15"')
        if not row.text("exp_settings"):
            raise row.error("exp_settings", "is empty; it names the folder that `amlcs pre` made")
        return cls(
            radius=row.whole("r", 0, 1000),
            stride=row.whole("s", 1, 1000),
            method=row.choice("method", METHODS),
            prepared=row.path("exp_settings", ""),
            inflation=row.number("infla", 1, 10),
            errors=errors,
            snapshots=tuple(sorted(set(map(int, snapshots)))),
            parent=row.path("code", "../runs"),
            mask=row.whole("option_mask", 1, 3) if "option_mask" in row.sheet else None,
        )

    @property
    def folder(self) -> Path:
        # Truncated as AMLCS does it, 1.15 to 114, since scripts look for that name.
        words = (
            self.prepared.absolute().name,
            self.method,
            self.radius,
            self.stride,
            int(100 * self.inflation),
        )
        return self.parent / ("_".join(map(str, words)) + (f"_mask_{self.mask}" if self.mask else ""))
