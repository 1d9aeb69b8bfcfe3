"""`speedy-da doctor`."""

from typing import Annotated

import typer

from pipeline.commands.options import Mirrors
from pipeline.errors import SpeedyDAError


def doctor(
    mirrors: Mirrors = None,
    time: Annotated[str | None, typer.Option(metavar="T", help="Ask the mirrors for this cycle.")] = None,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="Of a silent server.")] = 10,
    offline: Annotated[bool, typer.Option("--offline", help="Do not ask the mirrors.")] = False,
) -> None:
    """Show the compiler, vector width, threads and ecCodes, and which mirrors answer."""
    from pipeline.doctor import examine_installation
    from pipeline.times import parse_time

    cycle = parse_time(time) if time else None
    troubles = []
    for finding in examine_installation():
        print(f"{finding.subject:<14}{finding.text}", flush=True)
        if not finding.is_fine:
            troubles.append(f"{finding.subject} {finding.text}")
    if not offline:
        from pipeline.ingest import probe_mirrors

        print("\nMirrors")
        is_served = False
        for probe in probe_mirrors(mirrors, timeout, cycle):
            print(
                f"  FAILS    {probe.url}: {probe.problem}" if probe.problem else f"  answers  {probe.url}",
                flush=True,
            )
            is_served |= probe.is_current and not probe.problem
        if not is_served:
            troubles.append(
                "no mirror delivers the analysis; check the network and HTTPS_PROXY, or give --mirror"
            )
    if troubles:
        raise SpeedyDAError("\n".join(troubles))
