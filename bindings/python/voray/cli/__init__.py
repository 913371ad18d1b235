"""The steps of the ``voray`` command, as functions. They need the ``cli`` extra, and work in cgs.

    result = cli.run(cli.read_snapshot("disc_00100"), opacity=1, luminosity="2 Lsun")
    cli.write(result, "result.h5", "image.fits")
    cli.plot(result)

An argument has the name of its flag, and takes the same text or a number. ``docs/command.md`` describes them.
"""

from ._examples import write_example
from ._main import main
from ._plot import plot
from ._readers import read_snapshot
from ._result import Result, read_result
from ._run import run
from ._snapshot import Snapshot, Stars
from ._writers import write

__all__ = [
    "Result",
    "Snapshot",
    "Stars",
    "main",
    "plot",
    "read_result",
    "read_snapshot",
    "run",
    "write",
    "write_example",
]
