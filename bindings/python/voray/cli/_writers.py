"""Writes a result in the format that each name's ending asks for. No file appears until all are whole."""

from __future__ import annotations

import contextlib
import csv
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import FileError, InvalidInputError
from ._plot import plot
from ._result import UNITS, Result, write_hdf5
from ._units import AU, JANSKY, LIGHT_SPEED, MICRON, PARSEC, Array, quantity

HDF5 = (".h5", ".hdf5", ".hdf")
_FITS = (".fits", ".fit", ".fts")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_ENDINGS = (*HDF5, ".csv", ".vtu", *_FITS, *_PICTURES)


def check_outputs(paths: Sequence[Path], inputs: Sequence[str] = (), endings: Sequence[str] = _ENDINGS) -> None:
    """Refuses names that cannot be written, which is best known before a long run."""
    for path in paths:
        if path.suffix.lower() not in endings:
            raise InvalidInputError(f"-o {path} has no ending that voray writes; expected {', '.join(endings)}")
        if path.exists() and not path.is_file():
            raise FileError(f"cannot write {path}: it is a folder or a device")
        if not path.resolve().parent.is_dir():
            raise FileError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.resolve().parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise FileError(f"cannot write {path}: permission denied")
        if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in inputs):
            raise InvalidInputError(f"-o {path} would overwrite an input")


@contextlib.contextmanager
def drafts(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Names to write to. If the block succeeds those files take the place of ``paths``, and otherwise they go."""
    try:
        with contextlib.ExitStack() as stack:
            targets = [path.resolve() for path in paths]
            folders = [stack.enter_context(tempfile.TemporaryDirectory(None, ".voray-", t.parent)) for t in targets]
            names = [Path(folder, "draft" + path.suffix.lower()) for folder, path in zip(folders, paths)]
            yield names
            for name, target in zip(names, targets):
                name.replace(target)
    except OSError as cause:
        raise FileError(f"cannot write {' or '.join(map(str, paths))}: {cause.strerror or cause}") from cause


def _by_particle(result: Result) -> dict[str, Array]:
    """The particles' arrays, in one order whatever they were read from. Depths are left out if they vary by group."""
    arrays = {name: result.particles[name] for name in UNITS["particles"] if name in result.particles}
    is_gray = np.ptp(opacity := result.groups["absorption"] + result.groups["scattering"]) <= 1e-9 * opacity.max()
    return {
        name: array[:, 0] if "depth" in name else array
        for name, array in arrays.items()
        if is_gray or "depth" not in name
    }


def write_table(path: Path, columns: dict[str, Array]) -> None:
    """Numbers under a row of names, with all their digits."""
    with path.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for first in range(0, len(next(iter(columns.values()))), 10_000):
            writer.writerows(zip(*(values[first : first + 10_000].tolist() for values in columns.values())))


def _write_csv(result: Result, path: Path) -> None:
    columns: dict[str, Array] = {}
    for name, values in _by_particle(result).items():
        if values.ndim == 1:
            columns["rho" if name == "density" else name] = values
        else:
            columns.update(zip((axis if name == "position" else f"{name}_{axis}" for axis in "xyz"), values.T))
    write_table(path, columns)


def _write_vtu(result: Result, path: Path) -> None:
    import meshio

    arrays = _by_particle(result)
    points = arrays.pop("position")
    vertices = [("vertex", np.arange(len(points))[:, np.newaxis])]
    meshio.write(path, meshio.Mesh(points, vertices, point_data=arrays), file_format="vtu")


def _sky_cards(result: Result, view: int) -> dict[str, Any]:
    """The axes of an image, as offsets in au, or on the sky around RA 0 and Dec 0 if there is a distance."""
    observer = result.observer
    cards: dict[str, Any] = {}
    for axis, name, on_sky in ((1, "X", "RA---TAN"), (2, "Y", "DEC--TAN")):
        kind, unit, step = name, "AU", float(observer["pixel"] / AU)
        if "distance" in observer:
            # East is to the left.
            kind, unit, step = on_sky, "deg", (-1) ** axis * float(np.degrees(observer["pixel"] / observer["distance"]))
        middle = (observer["image"].shape[-axis] + 1) / 2
        values = {"CTYPE": kind, "CUNIT": unit, "CRPIX": middle, "CRVAL": 0.0, "CDELT": step}
        cards.update({f"{key}{axis}": value for key, value in values.items()})
    if "distance" in observer:
        cards.update(RADESYS="ICRS", DISTANCE=(float(observer["distance"] / PARSEC), "[pc] to the observer"))
    cards["INCLIN"] = (float(observer["inclination"][view]), "[deg] between z and the observer")
    cards["AZIMUTH"] = (float(observer["azimuth"]), "[deg] of the observer, about z from -y")
    for key, name in (("OBJECT", "snapshot"), ("OPACITY", "opacity")):
        cards[key] = result.about[name].encode("unicode_escape").decode("ascii")
    return {**cards, "ORIGIN": f"voray {result.about['voray_version']}"}


def _write_fits(result: Result, path: Path, wavelength: float | str | None) -> None:
    """An image for each view, of which the first is the primary one, and a table of their spectra."""
    from astropy.io import fits

    images, observer = result.image(wavelength), result.observer
    cards: dict[str, Any] = {"BUNIT": (UNITS["observer"]["image"], "summed over all wavelengths")}
    if wavelength is not None:
        microns = quantity("--wavelength", wavelength, "um")
        solid_angle = (observer["pixel"] / observer["distance"]) ** 2 if "distance" in observer else None
        images = images / JANSKY * (solid_angle or 1)
        cards = {"BUNIT": "Jy/pixel" if solid_angle else "Jy/sr", "WAVELEN": (microns, "[um]")}
        cards["RESTFRQ"] = (LIGHT_SPEED / (microns * MICRON), "[Hz]")
    units = fits.HDUList()
    for view, image in enumerate(images):
        units.append(fits.ImageHDU(image, name=f"VIEW{view}") if view else fits.PrimaryHDU(image))
        units[-1].header.update({**cards, **_sky_cards(result, view), "LONGSTRN": "OGIP 1.0"})
    columns = [
        fits.Column(name.upper(), "D", "um", array=result.groups[name]) for name in ("wavelength_min", "wavelength_max")
    ]
    for view, power in enumerate(observer["spectrum"]):
        columns.append(fits.Column(f"VIEW{view}", "D", UNITS["observer"]["spectrum"], array=power))
    units.append(fits.BinTableHDU.from_columns(columns, name="SPECTRA"))
    units.writeto(path, checksum=True)


def write(result: Result, *paths: str | os.PathLike[str], wavelength: float | str | None = None) -> None:
    """Writes HDF5, CSV, VTU, FITS, or the page of `plot`, by each name's ending. Only HDF5 holds everything.

    FITS images and pictures show all light together, or that at ``wavelength``.
    """
    targets = [Path(path) for path in paths]
    check_outputs(targets)
    with drafts(targets) as names:
        for name in names:
            if name.suffix in HDF5:
                write_hdf5(result, name)
            elif name.suffix in _FITS:
                _write_fits(result, name, wavelength)
            elif name.suffix in _PICTURES:
                with warnings.catch_warnings():
                    # A file's name may be in a script that the font lacks.
                    warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
                    plot(result, wavelength=wavelength).savefig(name, dpi=120)
            else:
                (_write_csv if name.suffix == ".csv" else _write_vtu)(result, name)
