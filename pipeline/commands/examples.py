"""`speedy-da examples`."""

from pathlib import Path
from typing import Annotated

import typer


def examples(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", show_default=False)] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Copy them to this folder.")] = None,
) -> None:
    """List the example configurations, print the named ones, or copy them out."""
    from pipeline.examples import copy_examples, example_configs

    if out is not None:
        print(*copy_examples(out, *names or ()), sep="\n")
    elif names:
        print(*example_configs(*names).values(), sep="\n", end="")
    else:
        texts = example_configs()
        for name, text in texts.items():
            print(name.ljust(max(map(len, texts))), text.partition("\n")[0].lstrip("# "), sep="  ")
