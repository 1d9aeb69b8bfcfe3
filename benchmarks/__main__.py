"""Measure speed and memory, and print the tables of docs/speed.md."""

import argparse
import sys
from importlib import import_module

from benchmarks.processes import PEER_VARIABLE, MeasurementError
from benchmarks.table import HEADER, Row, describe_machine

#: Each is a module with a function `rows`.
SECTIONS = (
    "model",
    "analysis",
    "lorenz",
    "library",
    "methods",
    "nonlinear",
    "experiment",
    "threads",
    "builds",
    "scaling",
)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"{PEER_VARIABLE} names a Python that has the peers, if this one lacks them.",
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; default: all")
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}; choose from {', '.join(SECTIONS)}")

    print(describe_machine())
    status = 0
    for name in chosen:
        section = import_module(f"benchmarks.{name}")
        print(f"\n### {name.capitalize()}\n\n{getattr(section, 'HEADER', HEADER)}", flush=True)
        try:
            for row in section.rows():
                print(row, flush=True)
        except MeasurementError as error:
            print(Row("the rest of this section", "failed"), flush=True)
            print(error, file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
