"""The HDF5 that Gadget, AREPO and SWIFT share, in one file or several.

Gas is PartType0. A dataset's attributes say how it becomes physical cgs. Where it has none, the file's units do, with
Gadget's powers of the scale factor a and the Hubble parameter h in a cosmological run.
"""

from __future__ import annotations

import contextlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import FileError, InvalidInputError
from .._snapshot import Contents, Stars
from .._units import SOLAR_LUMINOSITY, Array


class _Field(NamedTuple):
    """A field's names, and its powers of the units of length, mass and speed, and of a and h."""

    names: tuple[str, ...]
    length: int = 0
    mass: int = 0
    speed: int = 0
    a: int = 0
    h: int = 0


_GAS = {
    "position": _Field(("Coordinates",), length=1, a=1, h=-1),
    "mass": _Field(("Masses", "Mass"), mass=1, h=-1),
    "h": _Field(("SmoothingLength", "SmoothingLengths"), length=1, a=1, h=-1),
    "density": _Field(("Density", "Densities"), length=-3, mass=1, a=-3, h=2),
    "temperature": _Field(("Temperature", "Temperatures")),
    "energy": _Field(("InternalEnergy", "InternalEnergies"), speed=2),
}
_TO_CGS = ("to_cgs", "Conversion factor to CGS (not including cosmological corrections)", "CGSConversionFactor")


def is_legacy(start: bytes) -> bool:
    """Whether a file's first bytes are those of format 1, whose header takes 256 bytes, or of format 2."""
    return start[:4] in ((256).to_bytes(4, "little"), (256).to_bytes(4, "big")) or start[4:8] == b"HEAD" and 0 in start


def _number(holders: list[Any], *names: str) -> float | None:
    """The first of some attributes that any of some groups has. SWIFT wraps each in an array."""
    found = (holder.attrs[name] for holder in holders for name in names if name in holder.attrs)
    return next((float(np.ravel(value)[0]) for value in found), None)


def _code(file: Any) -> str:
    header = file["Header"].attrs if "Header" in file else {}
    if "SWIFT" in str(header.get("Code")) or "Units" in file and _number([file["Units"]], "Unit length in cgs (U_L)"):
        return "SWIFT"
    is_arepo = "Composition_vector_length" in header or "Config" in file and "VORONOI" in file["Config"].attrs
    return "AREPO" if is_arepo else "Gadget"


class _Units:
    def __init__(self, path: Path, file: Any, length: float | None, mass: float | None) -> None:
        groups = [file[name] for name in ("Header", "Units", "Parameters", "Cosmology") if name in file]
        self.path, self.given = path, (length, mass)
        self.length = _number(groups, "UnitLength_in_cm", "Unit length in cgs (U_L)", "UnitLength_In_CGS")
        self.mass = _number(groups, "UnitMass_in_g", "Unit mass in cgs (U_M)", "UnitMass_In_CGS")
        self.speed = _number(groups, "UnitVelocity_in_cm_per_s", "UnitVelocity_In_CGS")
        if self.length and (time := _number(groups, "Unit time in cgs (U_t)")):
            self.speed = self.length / time
        self.a = _number(groups, "Scale-factor", "ExpansionFactor") or 1.0
        self.h = 1.0
        if _code(file) != "SWIFT":
            time, redshift = _number(groups, "Time") or 0.0, _number(groups, "Redshift") or 0.0
            comoving = _number(groups, "ComovingIntegrationOn")
            if comoving is None:
                # Gadget-2 does not say. Its time is then the scale factor of its redshift.
                comoving = abs(time * (1 + redshift) - 1) < 1e-4 and (redshift > 0 or bool(_number(groups, "Omega0")))
            if comoving:
                self.a, self.h = time or 1 / (1 + redshift), _number(groups, "HubbleParam") or 1.0

    def scale(self, field: _Field, dataset: Any = None) -> float:
        """What makes a field physical cgs. It is 0 for an energy whose unit the file does not have."""
        own = [] if dataset is None else [dataset]
        # No mass is comoving, though swiftsimio's writer gives it a power of a.
        a = None if field is _GAS["mass"] else _number(own, "a_scaling", "a-scale exponent", "aexp-scale-exponent")
        h = _number(own, "h_scaling", "h-scale exponent", "h-scale-exponent")
        cosmology = self.a ** (field.a if a is None else a) * self.h ** (field.h if h is None else h)
        is_replaced = (field.length and self.given[0]) or (field.mass and self.given[1])
        if not is_replaced and (to_cgs := _number(own, *_TO_CGS)):
            return float(to_cgs * cosmology)
        length, mass = self.given[0] or self.length or 0.0, self.given[1] or self.mass or 0.0
        if (field.length and not length) or (field.mass and not mass):
            raise InvalidInputError(
                f"{self.path} does not record its units; give --length-unit and --mass-unit, such as kpc and 1e10Msun"
            )
        return float(length**field.length * mass**field.mass * (self.speed or 0.0) ** field.speed * cosmology)

    def read(self, group: Any, field: _Field) -> Array | None:
        dataset = next((group[name] for name in field.names if name in group), None)
        return None if dataset is None else np.array(dataset, dtype=np.float64) * self.scale(field, dataset)


def _pieces(path: Path, header: Any) -> list[Path]:
    """The files of a snapshot, which are named ``name.0.hdf5`` and so on."""
    count = int(_number([header], "NumFilesPerSnapshot") or 1)
    if count == 1:
        return [path]
    if not (match := re.fullmatch(r"(.*)\.\d+(\.[^.\d][^.]*)", path.name)):
        if np.array_equal(header.attrs.get("NumPart_ThisFile", 0), header.attrs.get("NumPart_Total", 1)):
            return [path]
        raise InvalidInputError(f"{path} is one of {count} files, so its name should end as .0.hdf5 does")
    pieces = [path.with_name(f"{match[1]}.{piece}{match[2]}") for piece in range(count)]
    for piece in pieces:
        if not piece.is_file():
            raise FileError(f"{path} is one of {count} files, and {piece.name} is missing")
    return pieces


def _gas(path: Path, file: Any, units: _Units) -> dict[str, Array]:
    group = file["PartType0"]
    gas = {name: values for name, field in _GAS.items() if (values := units.read(group, field)) is not None}
    if "position" not in gas:
        raise InvalidInputError(f"{path} lacks /PartType0/Coordinates")
    if "mass" not in gas:
        if not (mass := _number([file["Header"]], "MassTable")):
            raise InvalidInputError(f"{path} has neither /PartType0/Masses nor a gas mass in its MassTable")
        gas["mass"] = np.full(len(gas["position"]), mass * units.scale(_GAS["mass"]))
    if "energy" in gas:
        gamma = _number([file["HydroScheme"]], "Adiabatic index") if "HydroScheme" in file else None
        gas["energy"] *= (gamma or 5 / 3) - 1
    return gas


def _stars(group: Any, units: _Units) -> Stars:
    position = units.read(group, _GAS["position"])
    if position is None:
        return Stars()
    luminosity = np.zeros(len(position))
    if "StarLuminosity_Solar" in group:
        luminosity[:] = SOLAR_LUMINOSITY * np.array(group["StarLuminosity_Solar"], dtype=np.float64)
    return Stars(position, luminosity, np.zeros(len(position)))


def read(path: Path, file: Any, length: float | None, mass: float | None) -> Contents:
    """The whole snapshot that an open file belongs to. Stars, black holes and SWIFT's sinks are its stars."""
    import h5py

    if "Header" not in file:
        raise InvalidInputError(f"{path} lacks the group /Header")
    header, code, units = file["Header"], _code(file), _Units(path, file, length, mass)
    if (dimension := _number([header], "Dimension") or 3) != 3:
        raise InvalidInputError(f"{path} is in {dimension:g}D, and the command needs 3D")
    gas, stars = [], [Stars()]
    with contextlib.ExitStack() as stack:
        for name in _pieces(path, header):
            piece = stack.enter_context(h5py.File(name, "r"))
            if len(piece.get("PartType0", ())):
                gas.append(_gas(name, piece, units))
            kinds = [f"PartType{kind}" for kind in ((3, 4, 5) if code == "SWIFT" else (4, 5))]
            stars += [_stars(piece[kind], units) for kind in kinds if kind in piece]
        coordinates = file.get("PartType0/Coordinates")
    if not gas:
        raise InvalidInputError(f"{path} has no gas, which would be /PartType0")

    joined = {name: np.concatenate([piece[name] for piece in gas]) for name in gas[0]}
    every_star = Stars(*(np.concatenate(column) for column in zip(*(vars(piece).values() for piece in stars))))
    contents = Contents(f"{code} HDF5", joined, every_star)
    if np.all(size := np.ravel(header.attrs.get("BoxSize", 0)).astype(np.float64)):
        contents.box = np.array([np.zeros(3), np.ones(3) * size * units.scale(_GAS["position"], coordinates)])
    if (units.a, units.h) != (1, 1):
        contents.notes.append(f"comoving values were made physical, with a = {units.a:.4g} and h = {units.h:.4g}")
    return contents
