"""What a run finds, the spectra and images that follow from it, and its HDF5 file."""

from __future__ import annotations

import dataclasses
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import FileError, InvalidInputError
from .._opacities import HC_OVER_K
from ._units import LIGHT_SPEED, MICRON, Array, quantity

_LAYOUT = 1
_FLUX = "erg s-1 cm-2"
UNITS = {
    "particles": {
        "row": "",
        "position": "cm",
        "h": "cm",
        "mass": "g",
        "density": "g cm-3",
        "temperature": "K",
        "scalar_flux": _FLUX,
        "direct_flux": _FLUX,
        "flux": _FLUX,
        "force": "dyn",
        "deposition": "erg s-1",
        "star_depth": "",
        "escape_depth": "",
    },
    "stars": {"position": "cm", "luminosity": "erg s-1", "temperature": "K"},
    "groups": {"wavelength_min": "um", "wavelength_max": "um", "absorption": "cm2 g-1", "scattering": "cm2 g-1"},
    "observer": {
        "inclination": "deg",
        "azimuth": "deg",
        "centre": "cm",
        "pixel": "cm",
        "distance": "cm",
        "image": "erg s-1 cm-2 sr-1",
        "spectrum": "erg s-1 sr-1",
    },
    "budget": dict.fromkeys(
        ("source_power", "inflow_power", "outflow_power", "deposited_power", "emitted_power"), "erg s-1"
    ),
}


@dataclasses.dataclass(repr=False)
class Result:
    """Named arrays in cgs, with wavelengths in µm. Each dictionary is a group of the HDF5 file.

    ``observer["image"]`` is indexed [view, group, row, column], and ``observer["spectrum"]`` [view, group].
    ``about`` has the snapshot's name, the opacity, the scheme and the warnings.
    """

    particles: dict[str, Array]
    stars: dict[str, Array]
    groups: dict[str, Array]
    observer: dict[str, Array]
    budget: dict[str, Array]
    about: dict[str, Any]

    def __repr__(self) -> str:
        return f"<voray result for {self.about['snapshot']}, {len(self.particles['mass']):,} particles>"

    def _closed_groups(self) -> tuple[Array, Array]:
        """The middle wavelength and the width in ln λ of each group but the two that are open at one end."""
        short, long = self.groups["wavelength_min"][1:-1], self.groups["wavelength_max"][1:-1]
        return np.sqrt(short * long), np.log(long / short)

    def spectrum(self) -> tuple[Array, Array]:
        """Wavelengths, and for each view the ν L_ν in erg/s that an observer would infer from isotropy."""
        middles, widths = self._closed_groups()
        return middles, 4 * np.pi * self.observer["spectrum"][:, 1:-1] / widths

    def image(self, wavelength: float | str | None = None) -> Array:
        """Each view's intensity: of all light, in erg/(s cm² sr), or at a wavelength, in erg/(s cm² sr Hz).

        The latter is a power law between the means of the two nearest groups.
        """
        images = self.observer["image"]
        if wavelength is None:
            return np.asarray(images.sum(axis=1, dtype=np.float64))
        wanted, (middles, widths) = quantity("--wavelength", wavelength, "um"), self._closed_groups()
        if not len(middles):
            raise InvalidInputError("--wavelength needs a result with --groups of 3 or more")
        short, long = self.groups["wavelength_max"][-1], self.groups["wavelength_min"][0]
        if not short <= wanted <= long:
            raise InvalidInputError(
                f"--wavelength is {wanted:g} um, and the groups span {short:.3g} to {long:.4g}; give it to `voray run`"
            )
        place = float(np.interp(-np.log(wanted), -np.log(middles), np.arange(len(middles))))
        first, second = (np.maximum(images[:, 1 + at], 0.0) / widths[at] for at in (int(place), int(np.ceil(place))))
        share = place - int(place)
        return np.asarray(first ** (1 - share) * second**share * wanted * MICRON / LIGHT_SPEED)


def imbalance(budget: dict[str, Array]) -> float:
    """The error of the energy budget, as a share of the light that enters or leaves."""
    given, lost = budget["source_power"] + budget["inflow_power"], budget["outflow_power"] + budget["deposited_power"]
    return float(abs(given - lost) / (max(float(given), float(budget["outflow_power"])) or 1))


def wavelength_limits(lower: Array, upper: Array) -> dict[str, Array]:
    """The ends in µm of groups that are given as hν/k."""
    with np.errstate(divide="ignore"):
        return {"wavelength_min": HC_OVER_K / upper, "wavelength_max": HC_OVER_K / lower}


def save_hdf5(path: Path, fill: Any) -> None:
    """Writes what ``fill`` puts in a file. It is made in memory, as HDF5 does not recover from a full disk."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        fill(file)
    path.write_bytes(buffer.getbuffer())


def write_hdf5(result: Result, path: Path) -> None:
    """Every array, with its unit in the attribute ``units``."""

    def fill(file: Any) -> None:
        file.attrs["layout"] = _LAYOUT
        for name, value in result.about.items():
            file.attrs[name] = value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
        for group, units in UNITS.items():
            for name, values in getattr(result, group).items():
                options = {"compression": "gzip", "compression_opts": 1} if name == "image" else {}
                dataset = file.require_group(group).create_dataset(name, data=values, **options)
                dataset.attrs["units"] = units.get(name, "")

    save_hdf5(path, fill)


def read_result(path: str | os.PathLike[str]) -> Result:
    """Reads the HDF5 file that `write` or ``voray run`` wrote."""
    import h5py

    name = os.fspath(path)
    try:
        Path(name).open("rb").close()
        if h5py.is_hdf5(name):
            with h5py.File(name, "r") as file:
                if "voray_version" in file.attrs:
                    about = dict(file.attrs)
                    if about.pop("layout") > _LAYOUT:
                        raise InvalidInputError(f"{name} needs voray {about['voray_version']} or later")
                    groups = ({key: np.asarray(data) for key, data in file[group].items()} for group in UNITS)
                    return Result(**dict(zip(UNITS, groups)), about=about)
    except OSError as cause:
        raise FileError(f"cannot read {name}: {cause.strerror or cause}") from cause
    except (KeyError, RuntimeError) as cause:
        raise InvalidInputError(f"{name} is a damaged result: {cause}") from cause
    raise InvalidInputError(f"{name} is not a result; `voray run` writes one with -o result.h5")
