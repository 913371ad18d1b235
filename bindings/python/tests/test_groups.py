import math
import pathlib
import tempfile
import unittest

import meshio
import numpy as np

import voray

HC_OVER_K = 14387.768775
GRAY = ([0], [math.inf])
WAVELENGTHS = np.geomspace(1e-3, 1e9, 13)
ZETA_3, ZETA_4, ZETA_5 = 1.2020569031595942, math.pi**4 / 90, 1.0369277551433699


def bath():
    """Gas at T = 2 in the light of a black body at T = 1, in three groups."""
    solver = voray.Solver(1, light_speed=1, radiation_constant=1, background_intensity=1 / (4 * math.pi))
    solver.set_groups([0, 2, 5], [2, 5, math.inf])
    solver.set_spectrum("background_intensity", solver.planck_shares(1))
    ones = np.ones(8)
    solver.set_fields(position=np.arange(8), h=1.2 * ones, temperature=2 * ones, heat_capacity=ones)
    solver.set_field("absorption", np.outer(ones, [0.1, 1, 10]))
    return solver


class Groups(unittest.TestCase):
    def test_every_output_has_the_baths_spectrum(self):
        solver = bath()

        def material(asked):
            self.assertIsNone(asked.scattering)
            asked.absorption *= 1 + asked.temperature[:, np.newaxis]
            asked.energy = asked.temperature**2

        solver.set_material(material)
        solver.step(voray.STEADY)
        expected = np.tile(solver.planck_shares(1), (8, 1))
        np.testing.assert_allclose(solver.field("group_flux"), expected, rtol=1e-6)
        np.testing.assert_allclose(solver.sample("group_flux", [2.5, 3.1]), expected[:2], rtol=1e-6)
        with tempfile.TemporaryDirectory() as folder:
            solver.write_vtu(path := pathlib.Path(folder) / "groups.vtu")
            np.testing.assert_array_equal(meshio.read(path).point_data["group_flux"], solver.field("group_flux"))

    def test_bad_input_changes_nothing(self):
        solver = bath()
        solver.step(1)
        before = solver.save_buffer()
        with self.assertRaisesRegex(voray.InvalidInputError, "`source`.* 2 components.* 3"):
            solver.set_field("source", np.ones((8, 2)))
        solver.set_material(lambda asked: 1 / 0)
        self.assertRaises(ZeroDivisionError, solver.step, 1)
        solver.set_material(lambda asked: setattr(asked, "absorption", asked.temperature))
        self.assertRaisesRegex(voray.InvalidInputError, "`absorption` has the shape", solver.step, 1)
        solver.set_material(lambda asked: setattr(asked, "extinction", 1))
        self.assertRaisesRegex(voray.InvalidInputError, "needs the field `extinction`", solver.step, 1)
        self.assertEqual(solver.save_buffer(), before)


class Opacities(unittest.TestCase):
    def test_the_means_of_a_power_law_are_ratios_of_zeta_functions(self):
        frequencies, temperatures = HC_OVER_K / WAVELENGTHS, np.array([[3.0, 100.0], [5800.0, 40.0]])
        for order in (slice(None), slice(None, None, -1)):
            planck = voray.planck_mean(GRAY, WAVELENGTHS[order], frequencies[order], temperatures)
            np.testing.assert_allclose(planck[..., 0], 4 * ZETA_5 / ZETA_4 * temperatures, rtol=1e-9)
            rosseland = voray.rosseland_mean(GRAY, WAVELENGTHS[order], frequencies[order], temperatures)
            np.testing.assert_allclose(rosseland[..., 0], 4 * ZETA_4 / ZETA_3 * temperatures, rtol=1e-9)

    def test_a_jump_is_weighted_by_the_librarys_planck_shares(self):
        solver = voray.Solver(1)
        solver.set_groups(*voray.groups_between([10]))
        for temperature in (100, 400, 1e4):
            mean = voray.planck_mean(GRAY, [1, 10, 10, 100], [7, 7, -2, -2], temperature)
            np.testing.assert_allclose(mean, solver.planck_shares(temperature) @ [-2, 7], rtol=1e-10)

    def test_a_cold_body_has_the_opacity_at_each_groups_red_edge(self):
        for mean in (voray.planck_mean, voray.rosseland_mean):
            found = mean(voray.groups_between([1, 10]), WAVELENGTHS, 1 / WAVELENGTHS, 0)
            np.testing.assert_allclose(found, [1e-9, 0.1, 1], rtol=1e-9)

    def test_made_groups_give_the_planck_mean_at_every_temperature(self):
        solver, opacities = voray.Solver(1), np.minimum(1, WAVELENGTHS**-2)
        solver.set_groups(*voray.make_groups(WAVELENGTHS, opacities, 48, coldest=20, hottest=5800))
        self.assertEqual(solver.number("groups"), 48)
        means = voray.planck_mean(solver.groups(), WAVELENGTHS, opacities)
        for temperature in (20, 150, 1000, 5800):
            whole = voray.planck_mean(GRAY, WAVELENGTHS, opacities, temperature)
            np.testing.assert_allclose(means @ solver.planck_shares(temperature), whole, rtol=0.01)

    def test_a_bad_table_is_named_with_its_row(self):
        for words, wavelengths, values, temperature in [
            ("`wavelengths` row 1 is 0", [1, 0, 3], [1, 1, 1], 1),
            ("`wavelengths` row 2 is out of order", [1, 3, 2], [1, 1, 1], 1),
            ("`values` row 2 is nan", [1, 2, 3], [1, 1, math.nan], 1),
            ("`values` row 0 is -1", [1, 2, 3], [-1, 1, 1], 1),
            ("3 rows", [1, 2, 3], [1, 1], 1),
            ("`temperature` row 1", [1], [1], [1, -1]),
            ("needs a `temperature`", [1], [1], None),
        ]:
            with self.assertRaisesRegex(voray.InvalidInputError, words):
                voray.rosseland_mean(GRAY, wavelengths, values, temperature)
