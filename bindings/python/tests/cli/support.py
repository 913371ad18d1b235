"""What the tests of the command share. The constants are typed again, so that they check the package's."""

import contextlib
import io
import os
import pathlib
import tempfile
import unittest

import numpy as np

import voray
from voray import cli

AU, PARSEC, SUN, LSUN, STEFAN = 1.495978707e13, 3.0856776e18, 1.98841e33, 3.828e33, 5.670374e-5
DATA = pathlib.Path(os.environ.get("VORAY_DATA", pathlib.Path(__file__).parents[5] / "shared/data")).resolve()


def lattice(side):
    """Points a unit apart, around the origin."""
    return np.indices((side,) * 3).reshape(3, -1).T - (side - 1) / 2


def ball(side=10, density=1e-16):
    """Even gas whose particles are 1 au apart."""
    position = AU * lattice(side)[np.linalg.norm(lattice(side), axis=1) < side / 2]
    ones = np.ones(len(position))
    return cli.Snapshot(position, 1.2 * AU * ones, density * AU**3 * ones, density * ones)


def table(snapshot):
    rows = np.column_stack([snapshot.position, snapshot.h, snapshot.mass, snapshot.density])
    return "x,y,z,h,mass,rho\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist())


def command(*arguments):
    """The exit status, and what went to standard output and standard error."""
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        status = cli.main([str(argument) for argument in arguments])
    return status, out.getvalue(), errors.getvalue()


class Case(unittest.TestCase):
    """Runs in an empty folder."""

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)

    def save(self, name, content):
        pathlib.Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def data(self, name):
        if not (DATA / name).exists():
            (self.fail if os.environ.get("CI") else self.skipTest)(f"{DATA / name} is absent")
        return DATA / name

    def close(self, found, expected, tolerance=1e-6):
        np.testing.assert_allclose(found, expected, rtol=tolerance)

    def refused(self, pattern):
        return self.assertRaisesRegex(voray.Error, pattern)
