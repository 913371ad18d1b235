"""Discrete-ordinates radiation transport on the particles of an SPH code.

Options, fields and statistics go by name; ``docs/reference.md`` in the source lists them.
"""

from ._errors import (
    CancelledError,
    Error,
    FileError,
    InternalError,
    InvalidInputError,
    NotConvergedError,
    TooLargeError,
)
from ._library import library as _library
from ._opacities import groups_between, make_groups, planck_mean, rosseland_mean
from ._solver import STEADY, Material, Progress, Solver

__version__: str = _library.voray_version().decode()

__all__ = [
    "STEADY",
    "CancelledError",
    "Error",
    "FileError",
    "InternalError",
    "InvalidInputError",
    "Material",
    "NotConvergedError",
    "Progress",
    "Solver",
    "TooLargeError",
    "groups_between",
    "make_groups",
    "planck_mean",
    "rosseland_mean",
]
