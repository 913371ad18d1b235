import os
import pathlib
import subprocess
import sys
import warnings
from unittest import mock

import h5py
import matplotlib.image
import meshio
import numpy as np
from astropy import units, wcs
from astropy.io import fits
from support import AU, LSUN, PARSEC, SUN, Case, ball, command, table

from voray import cli

SMALL = ("--opacity", 1, "--luminosity", 1, "--groups", 5, "--pixels", 16)


class Command(Case):
    def setUp(self):
        super().setUp()
        self.save("gas.csv", table(ball(5, 1e-14)))

    def test_the_installed_command_exits_with_its_status(self):
        program = pathlib.Path(sys.executable).with_name("voray")
        done = subprocess.run([program, "run", "absent", "--opacity", "1"], capture_output=True, text=True)
        self.assertEqual((done.returncode, done.stderr), (1, "voray: cannot read absent: No such file or directory\n"))

    def test_each_example_becomes_a_page_by_the_commands_that_it_prints(self):
        for name, mass in (("disc", 1.5e-5), ("star", 1)):
            _, advice, _ = command("example", name, "--particles", 600)
            run, plot = (line.split()[1:] for line in advice.splitlines()[1:])
            status, summary, progress = command(*run, "--pixels", 32, "--groups", 6)
            self.assertEqual(status, 0, progress)
            self.assertRegex(summary, r"(?s)scheme +monotone.*budget +balances to \de-\d\d.*escaping")
            self.assertIn("6 groups:", progress)
            self.close(cli.read_result("result.h5").particles["mass"].sum(), mass * SUN)
            self.assertEqual(command(*plot)[:2], (0, "wrote result.png\n"))
            self.assertGreater(matplotlib.image.imread("result.png")[..., :3].std(), 0.1)

    def test_an_examples_density_is_that_of_its_particles(self):
        for name in ("disc", "star"):
            cli.write_example(name, "example.csv", particles=20_000)
            given = cli.read_snapshot("example.csv")
            summed = cli.read_snapshot(self.save("bare.csv", table(given).replace("rho", "other")))
            self.close(np.median(summed.density / given.density), 1, 0.2)

    def test_every_panel_has_a_title_and_units(self):
        for groups in (1, 4):
            figure = cli.plot(cli.run("gas.csv", 1, luminosity=1, groups=groups, pixels=8))
            self.assertEqual(len(figure.axes), 4)
            for axes in figure.axes:
                self.assertTrue(axes.get_title())
                for label in (axes.get_xlabel(), axes.get_ylabel(), *(bar.get_ylabel() for bar in axes.child_axes)):
                    self.assertRegex(label, r"\w.* \(.+\)$")

    def test_every_format_holds_the_same_result(self):
        outputs = [part for name in ("a.h5", "a.csv", "a.vtu") for part in ("-o", name)]
        self.assertEqual(command("run", "gas.csv", *SMALL, "-q", *outputs), (0, "", ""))
        with h5py.File("a.h5") as file:
            temperature, position = file["particles/temperature"][:], file["particles/position"][:]
            self.assertEqual(file["particles/temperature"].attrs["units"], "K")
            for group in file.values():
                for dataset in group.values():
                    units.Unit(dataset.attrs["units"])
        np.testing.assert_array_equal(position, ball(5).position)
        np.testing.assert_array_equal(np.genfromtxt("a.csv", delimiter=",", names=True)["temperature"], temperature)
        np.testing.assert_array_equal(cli.read_snapshot("a.csv").position, position)
        mesh = meshio.read("a.vtu")
        np.testing.assert_array_equal(mesh.point_data["temperature"], temperature)
        np.testing.assert_array_equal(mesh.points, position)

    def test_a_fits_image_has_the_stars_flux_and_its_place(self):
        thin = ("--opacity", 1e-6, "--luminosity", 1, "--pixels", 15, "--width", 30, "--groups", 40)
        command("run", "gas.csv", *thin, "-o", "all.fits")
        command("run", "gas.csv", *thin, "-o", "one.fits", "--distance", 10, "--wavelength", 1)
        with warnings.catch_warnings(), fits.open("all.fits", checksum=True) as whole, fits.open("one.fits") as one:
            warnings.simplefilter("error")
            whole.verify("exception")
            header = whole[0].header
            pixel = header["CDELT1"] * units.Unit(header["CUNIT1"])
            power = whole[0].data.sum() * units.Unit(header["BUNIT"], format="fits") * pixel**2
            self.close(power.to_value("erg/(s sr)"), LSUN / (4 * np.pi), 0.01)
            self.close(whole["SPECTRA"].data["VIEW0"].sum(), LSUN / (4 * np.pi), 0.01)

            sky = wcs.WCS(one["VIEW1"].header)
            # An au is an arcsecond at a parsec.
            self.close(sky.pixel_to_world(7, 7).separation(sky.pixel_to_world(7, 12)).arcsec, 1)
            self.assertLess(one[0].header["CDELT1"], 0)
            x = 14387.77 / 5772
            expected = LSUN * 15 / np.pi**4 * x**4 / np.expm1(x) / 2.99792e14 / (4 * np.pi * (10 * PARSEC) ** 2)
            self.assertEqual(one[0].header["BUNIT"], "Jy/pixel")
            self.close(one[0].data[7, 7], expected / 1e-23, 0.03)
        self.close(pixel.to_value("cm"), 2 * AU)

    def test_a_files_name_stays_text_in_every_output(self):
        name = "$\\frac{a$ <é都> '" + "long " * 20 + ".csv"
        os.rename("gas.csv", name)
        self.assertEqual(command("run", name, *SMALL, "-o", "a.h5", "-o", "a.fits", "-o", "a.svg")[0], 0)
        self.assertEqual(cli.read_result("a.h5").about["snapshot"], name)
        self.assertEqual(fits.getheader("a.fits")["OBJECT"].encode().decode("unicode_escape"), name)

    def test_a_wrong_flag_or_file_gets_one_line_and_leaves_no_file(self):
        run = ("run", "gas.csv", *SMALL)
        for cause, arguments in [
            ("required", ()),
            ("--opacty", (*run, "--opacty", 1)),
            ("--opacity", ("run", "gas.csv", "--luminosity", 1)),
            ("--opacity", (*run, "--opacity", "absent.inp")),
            ("--opacity", (*run, "--opacity", -1)),
            ("--opacity", (*run, "--opacity", "nan")),
            ("--luminosity", ("run", "gas.csv", "--opacity", 1)),
            ("--luminosity", (*run, "--luminosity", "2 au")),
            ("--luminosity", (*run, "--luminosity", "1,2")),
            ("--luminosity", (*run, "--luminosity", -1)),
            ("--luminosity", (*run, "--luminosity", 1e300)),
            ("--background", (*run, "--background", 1e100)),
            ("--dust-to-gas", (*run, "--dust-to-gas", 0.1)),
            ("--length-unit", (*run, "--length-unit", "Msun")),
            ("--pixels", (*run, "--pixels", 0)),
            ("--groups", (*run, "--groups", 1, "--wavelength", 3)),
            ("--inclination", (*run, "--inclination", "edge")),
            ("no temperatures", (*run, "--keep-temperature")),
            ("a.xlsx", (*run, "-o", "a.h5", "-o", "a.xlsx")),
            ("no folder", (*run, "-o", "absent/a.h5")),
            ("overwrite", (*run, "-o", "./gas.csv")),
            ("not a result", ("plot", "gas.csv")),
            ("absent.h5", ("plot", "absent.h5")),
            ("galaxy", ("example", "galaxy")),
        ]:
            with self.subTest(arguments):
                status, out, errors = command(*arguments)
                self.assertIn(status, (1, 2))
                self.assertEqual((out, errors.count("\n"), os.listdir()), ("", 1, ["gas.csv"]))
                self.assertIn(cause, errors)

    def test_a_failed_write_leaves_the_old_results(self):
        self.save("a.h5", "old")
        for fault, status in ((OSError(28, "No space left on device"), 1), (KeyboardInterrupt(), 130)):
            with mock.patch("meshio.write", side_effect=fault):
                self.assertEqual(command("run", "gas.csv", *SMALL, "-o", "a.h5", "-o", "a.vtu")[0], status)
            self.assertEqual((sorted(os.listdir()), pathlib.Path("a.h5").read_text()), (["a.h5", "gas.csv"], "old"))
