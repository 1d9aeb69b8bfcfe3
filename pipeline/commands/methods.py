"""`speedy-da methods`."""

from typing import Annotated

import typer


def methods(
    name: Annotated[str | None, typer.Argument(help="One method, to see its settings and defaults.")] = None,
) -> None:
    """List the methods, their settings and the models they serve."""
    from pipeline.experiment import describe_method, describe_methods

    print(describe_methods() if name is None else describe_method(name))
