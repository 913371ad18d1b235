"""The command line: its flags, its three commands, and how they fail."""

from __future__ import annotations

import argparse
import contextlib
import importlib.util
import io
import shlex
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._errors import Error, NotConvergedError, TooLargeError
from .._interrupts import hears_signals
from .._library import library
from ._examples import OPACITIES, PARTICLES, write_example
from ._readers import read_snapshot
from ._report import ProgressLine, describe, summarize
from ._result import read_result
from ._run import GROUPS, SCHEMES, run
from ._writers import check_outputs, write

_EXTRA = ("astropy", "h5py", "matplotlib", "meshio", "scipy")
_OUTPUT = "a file to write: .h5, .csv, .vtu, .fits, or a picture (.png, .pdf, .svg); may be repeated"
_WAVELENGTH = "show the light at this wavelength in FITS images and pictures, in um (default: all light)"


class _UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _UsageError(f"{message}; see `{self.prog} --help`")


def _add_run_flags(parser: argparse.ArgumentParser) -> None:
    add: Any = parser.add_argument
    add("snapshot", help="a Phantom dump; HDF5 of Gadget, SWIFT, AREPO or Phantom; or a table of x, y, z, h, mass, rho")
    add("-o", "--output", action="append", metavar="FILE", help=f"{_OUTPUT} (default: result.h5)")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("matter").add_argument
    add("--opacity", metavar="KAPPA", help="cm2 per g of gas; a dustkappa file; or the dust law beckwith[:BETA]")
    add("--dust-to-gas", metavar="RATIO", help="the mass ratio, for a dustkappa file or a law (default: 0.01)")
    add("--length-unit", metavar="UNIT", help="the snapshot's, such as au or 3.086e18cm (default: its own, or cm)")
    add("--mass-unit", metavar="UNIT", help="the snapshot's, such as Msun (default: its own, or g)")

    add = parser.add_argument_group("light").add_argument
    add("--luminosity", metavar="L", help="of each star, such as 2Lsun or 3.9e33erg/s; or a list with commas")
    add("--star-temperature", metavar="T", help="of each star, in K; or a list (default: the snapshot's, or 5772)")
    add("--stars", metavar="FILE", help="a table of x, y, z, luminosity and temperature, for the snapshot's own stars")
    add("--background", metavar="T", help="a black body that shines in from all sides, in K (default: none)")
    add("--keep-temperature", action="store_true", help="shine by the snapshot's temperatures, out of equilibrium")
    add("--mu", help="the same, with temperatures from the thermal energy and this mean molecular weight")

    add = parser.add_argument_group("observer").add_argument
    add("--inclination", metavar="ANGLES", help="of each view, in degrees from z, with commas (default: 60,0,90)")
    add("--azimuth", metavar="ANGLE", help="of all views, in degrees about z from -y (default: 0)")
    add("--pixels", type=int, metavar="N", help="along an image's side (default: 256)")
    add("--width", metavar="LENGTH", help="of an image, in au (default: that of the gas)")
    add("--distance", metavar="LENGTH", help="in pc, which gives FITS images axes on the sky")
    add("--wavelength", metavar="LAMBDA", help=_WAVELENGTH)

    add = parser.add_argument_group("solver").add_argument
    add(
        "--groups",
        type=int,
        metavar="N",
        help=f"frequency groups; 1 is fastest, and has no spectrum (default: {GROUPS})",
    )
    add("--angular-level", type=int, metavar="N", help="use 8*4^N directions (default: 1)")
    add("--scheme", choices=SCHEMES, help="the discretization (default: monotone)")
    add("--threads", type=int, metavar="N", help="(default: OMP_NUM_THREADS, or all cores)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="voray",
        description="Radiation transport on the particles of an SPH snapshot.",
        epilog="To begin, try `voray example disc`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"voray {library.voray_version().decode()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{run,plot,example}")

    def command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        options: dict[str, Any] = {"allow_abbrev": False, "argument_default": argparse.SUPPRESS, "epilog": epilog}
        return commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", **options)

    units = "A number may bring its own unit, as in --distance 1.2kpc or --wavelength 1.3mm."
    _add_run_flags(command("run", "find a snapshot's radiative equilibrium, images and spectra", units))

    add: Any = command("plot", "draw a result's temperatures, image and spectra on one page").add_argument
    add("result", help="the HDF5 file of `voray run`")
    add("-o", "--output", action="append", metavar="FILE", help=f"{_OUTPUT} (default: the result's name, with .png)")
    add("--wavelength", metavar="LAMBDA", help=_WAVELENGTH)

    add = command("example", "write a snapshot to try the command on").add_argument
    add("name", choices=list(OPACITIES), help="a dusty disc around a star, or a star")
    add("-o", "--output", metavar="FILE", help="HDF5 or CSV (default: example_disc.h5 or example_star.h5)")
    add("--particles", type=int, metavar="N", help=f"(default: {PARTICLES})")
    return parser


def _run(snapshot: str, output: Sequence[str] = ("result.h5",), quiet: bool = False, **flags: Any) -> None:
    def tell(*lines: str) -> None:
        if not quiet and lines:
            print(*lines, sep="\n", flush=True)

    check_outputs([Path(name) for name in output], [snapshot, flags.get("opacity", ""), flags.get("stars", "")])
    gas = read_snapshot(snapshot, **{name: flags.pop(name, None) for name in ("length_unit", "mass_unit", "stars")})
    if "opacity" not in flags:
        raise _UsageError("give --opacity: a number of cm2/g, a dustkappa file, or beckwith")
    line, heading = ProgressLine(), [describe(gas)]

    def progress(text: str) -> None:
        # The heading waits until every flag has been accepted, so that a refusal is the only line.
        tell(*heading)
        heading.clear()
        line(text)

    try:
        result = run(gas, progress=None if quiet else progress, **flags)
    finally:
        line.clear()
    write(result, *output, wavelength=flags.get("wavelength"))
    tell(*(f"note: {note}" for note in result.about["notes"].splitlines()), *summarize(result))
    for warning in result.about["warnings"].splitlines():
        print(f"warning: {warning}", file=sys.stderr)
    tell(f"wrote {', '.join(output)}")


def _plot(result: str, output: Sequence[str] = (), wavelength: str | None = None) -> None:
    found = read_result(result)
    output = output or [str(Path(result).with_suffix(".png"))]
    check_outputs([Path(name) for name in output], [result])
    write(found, *output, wavelength=wavelength)
    print(f"wrote {', '.join(output)}")


def _example(name: str, output: str | None = None, particles: int = PARTICLES) -> None:
    output = output or f"example_{name}.h5"
    write_example(name, output, particles=particles)
    star = " --luminosity 1Lsun" * (name == "disc" and output.lower().endswith(".csv"))
    print(f"wrote {output}; next:")
    print(f"  voray run {shlex.quote(output)} --opacity {OPACITIES[name]}{star} -o result.h5\n  voray plot result.h5")


@contextlib.contextmanager
def _as_a_command() -> Iterator[None]:
    """Lets any file's name be printed, and lets a batch system's SIGTERM clean up as Ctrl-C does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if hears_signals() else None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _fail(status: int, message: str) -> int:
    print(f"voray: {' '.join(message.splitlines())}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command with these arguments, or the process's, and returns its exit status."""
    try:
        with _as_a_command():
            flags = vars(_parser().parse_args(arguments))
            for module in _EXTRA:
                if importlib.util.find_spec(module) is None:
                    raise ModuleNotFoundError(name=module)
            command: Any = {"run": _run, "plot": _plot, "example": _example}[flags.pop("command")]
            command(**flags)
    except _UsageError as cause:
        return _fail(2, str(cause))
    except ModuleNotFoundError as cause:
        return _fail(1, f'{cause.name} is missing; install the cli extra, by pip install ".[cli]" in voray\'s source')
    except (TooLargeError, MemoryError) as cause:
        return _fail(1, f"too little memory; lower --groups, --angular-level or --pixels ({cause})")
    except NotConvergedError as cause:
        return _fail(1, f"the solve did not converge; try other --groups, or a lower --opacity ({cause})")
    except (Error, OSError) as cause:
        return _fail(1, str(cause))
    except KeyboardInterrupt:
        return _fail(130, "interrupted")
    return 0
