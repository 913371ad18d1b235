import gzip
import re

import numpy as np
from support import AU, LSUN, SUN, Case, ball, table

from voray import cli

CLEAN = "x,y,z,h,mass,rho\n-1.5,0.25,1.0e+03,1.25,2.5,2.0\n4.5,-2.125,3.0e-01,1.5,2.5,1.5\n"
VALUES = [[-1.5, 0.25, 1000, 1.25, 2.5, 2], [4.5, -2.125, 0.3, 1.5, 2.5, 1.5]]
HEADER, ROWS = CLEAN.split("\n", 1)
SPACED = CLEAN.replace(",", "   ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": ("Données\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "titles": "Run 7, at t = 2\nExported,2024\n,,,\n" + CLEAN,
    "a row of units": f"{HEADER}\n[cm],cm,CM,-,g,g/cm³\n{ROWS}",
    "units in a comment": f"{HEADER}\n# cm,cm,cm,cm,g,g cm-3\n{ROWS}",
    "empty columns": re.sub(r"(?m)^(.+?),(.*)$", r",\1,,\2,", CLEAN),
    "sep=": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "decimal commas in quotes": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands": GERMAN.replace("1,0e+03", "1.000,0"),
    "the Unicode minus": CLEAN.replace("-", "−"),
    "comments": f"# a, b\n! c\n{HEADER}\n% d\n" + ROWS.replace("\n", " # e, f\n\n"),
    "spaces": SPACED,
    "Fortran": SPACED.replace("e+", "D+").replace("e-01", "-001"),
    "numpy's header": "# x y z h mass rho\n" + ROWS,
    "splash's header": "# x [cm]  y [cm]  z [cm]  h [cm]  particle mass [g]  density\n#\n" + ROWS.replace(",", " "),
    "other names": "X, Y, Z, hsml, M, Density\n" + ROWS,
    "a note of two lines": f"{HEADER},note\n" + ROWS.replace("\n", ',"a,\nb"\n'),
    "two files joined": f"{HEADER}\n" + ROWS.replace("\n", f"\n{HEADER}\n", 1),
    "a dead particle": CLEAN + "0,0,0,-1,0,0\n",
}
WRONG = {
    "line 3: y is 'n/a'": CLEAN.replace("-2.125", "n/a"),
    "line 2: x is '#DIV/0!'": CLEAN.replace("-1.5", "#DIV/0!"),
    "line 2: y is empty": CLEAN.replace("0.25", ""),
    "line 2: z is 'NaN'": CLEAN.replace("1.0e+03", "NaN"),
    "line 2: 5 values": SPACED.replace("0.25", ""),
    "line 2: 12 values.*decimal comma": CLEAN.replace(".", ","),
    "line 3: '4.5' has another decimal mark": GERMAN.replace("4,5", "4.5"),
    "line 3: '2.125' has another decimal mark": GERMAN.replace("-2,125", "2.125"),
    "line 2: the comma of '1,250' may mark": "x;y;z;h;mass;rho\n1,250;1;1;1;1;1\n",
    "line 2: a quote opens": CLEAN.replace("0.25", '"0.25'),
    "line 1: no column is named mass": CLEAN.replace("mass", "weight"),
    "line 1: two columns are named h": CLEAN.replace("rho", "h"),
    "line 2: the unit of mass is 'cm'": f"{HEADER}\ncm,cm,cm,cm,cm,g/cc\n{ROWS}",
    "line 3: the density is -1.5": CLEAN.replace("2.5,1.5", "2.5,-1.5"),
    "x has a unit, and y has none": CLEAN.replace("x", "x [au]"),
    "h is .* times": CLEAN.replace("mass", "mass [Msun]"),
    "no rows": HEADER,
    "no line of it names": ROWS,
    "is empty": "",
    "neither text": bytes(range(256)),
}


def columns(snapshot):
    return np.column_stack([snapshot.position, snapshot.h, snapshot.mass, snapshot.density])


class Tables(Case):
    def test_a_table_reads_the_same_however_it_was_saved(self):
        for name, content in SAVED.items():
            with self.subTest(name):
                np.testing.assert_array_equal(columns(cli.read_snapshot(self.save("gas.csv", content))), VALUES)

    def test_a_fault_is_refused_by_line_and_cause(self):
        for message, content in WRONG.items():
            with self.subTest(message), self.refused(f"^gas.csv.*{message}"):
                cli.read_snapshot(self.save("gas.csv", content))

    def test_units_come_from_the_header_a_row_or_the_flags(self):
        expected = np.multiply(VALUES, [AU, AU, AU, AU, SUN, SUN / AU**3])
        for header, flags in [
            ("x [au],y (AU),z/au,h_au,mass [M_sun],rho [Msun/au^3]", {}),
            (f"{HEADER}\nau,au,au,au,M☉,solMass au-3", {}),
            (HEADER, {"length_unit": "au", "mass_unit": "1.98841e30 kg"}),
        ]:
            self.close(columns(cli.read_snapshot(self.save("gas.csv", f"{header}\n{ROWS}"), **flags)), expected)

    def test_a_missing_density_is_that_of_the_lattice(self):
        gas = ball()
        found = cli.read_snapshot(self.save("gas.csv", table(gas).replace("rho", "other")))
        inside = np.linalg.norm(gas.position, axis=1) < 2.5 * AU
        self.close(found.density[inside], 1e-16, 0.01)

    def test_a_table_of_stars_takes_solar_units_or_its_own(self):
        self.save("gas.csv", CLEAN)
        for column, value in (("L", "2"), ("L", "7.656e33"), ("luminosity [W]", "7.656e26")):
            self.save("stars.txt", f"x y z {column} Teff\n1 2 3 {value} 4000\n")
            stars = cli.read_snapshot("gas.csv", stars="stars.txt", length_unit=10).stars
            self.close([*stars.position[0], *stars.luminosity, *stars.temperature], [10, 20, 30, 2 * LSUN, 4000])


class Opacities(Case):
    ROWS = "1.0E-02 3.5E+02 5.0E+01 0.5\n1.0E+05 3.5E+02 5.0E+01 0.5\n"

    def groups(self, opacity, **flags):
        return cli.run(ball(3), opacity, luminosity=1, groups=4, pixels=1, inclination=0, **flags).groups

    def test_a_table_is_per_gram_of_dust_in_any_form(self):
        for content in (
            f"# optool\n; a\n! b\n   3\n   2\n\n{self.ROWS}",
            f"3  Format number\n2  # wavelengths\n{self.ROWS}".replace("E", "D").encode("utf-16"),
            f"3;;;\n2;;;\n{self.ROWS}".replace(" ", ";").replace(".", ","),
            f"Silicate\n{self.ROWS}".replace(" ", ","),
            "kappa_sca [m2/kg],lambda [mm],kappa_abs [m2/kg]\n5,100,35\n5,1e-5,35\n",
        ):
            groups = self.groups(self.save("dustkappa_a.inp", content), dust_to_gas=0.02)
            self.close([groups["absorption"], groups["scattering"]], [[7] * 4, [1] * 4])

    def test_the_first_format_does_not_scatter(self):
        groups = self.groups(self.save("kappa", "1\n2\n0.1 100\n10 100\n"))
        self.close([groups["absorption"], groups["scattering"]], [[1] * 4, [0] * 4])

    def test_a_fault_is_refused_by_line_and_cause(self):
        for message, content in {
            "line 2: 3 wavelengths are announced, and 2 follow": f"3\n3\n{self.ROWS}",
            "line 1: the format is 4": f"4\n2\n{self.ROWS}",
            "line 3: 2 values; expected 4": "3\n2\n1 1\n2 1\n",
            "line 4: the absorption is -1": "1\n2\n1 1\n2 -1\n",
            "line 3: the wavelength is 2; expected them all to rise": "1 1\n3 1\n2 1\n4 1\n",
            "line 1: wavelength is '#DIV/0!'": "#DIV/0!,1,1\n2,1,1\n3,1,1\n",
            "line 2: the asymmetry is 2": "1 1 1 0\n2 1 1 2\n",
        }.items():
            with self.subTest(message), self.refused(f"^kappa, {message}"):
                self.groups(self.save("kappa", content))
