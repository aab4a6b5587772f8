"""`irlrs demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from irlrs.cli import cluster


def demo(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write.")] = Path(
        "irlrs-demo"
    ),
    workers: cluster.Workers = None,
) -> None:
    """Make a synthetic sequence and cube, find their targets on a local cluster, and report."""
    from irlrs.engine.conversion import Conversion
    from irlrs.engine.plan import Request
    from irlrs.engine.progress import Progress
    from irlrs.engine.running import Run

    runs = []
    for scene, method, tile in (("sequence", "motion", None), ("cube", "hybrid", 48)):
        conversion = Conversion(f"synthetic:{scene}", output / f"{scene}.zarr", tile=tile, overwrite=True)
        conversion.execute(None, Progress(False))
        request = Request(source=output / f"{scene}.zarr", method=method, tile=tile)
        runs.append(Run(request, output / f"{scene}-result.zarr", overwrite=True))
    with cluster.Cluster(workers).client(tasks=4) as client:
        for run in runs:
            print(run.execute(client, Progress(True)))
