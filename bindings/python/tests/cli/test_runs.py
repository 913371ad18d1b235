import numpy as np
from support import AU, LSUN, STEFAN, Case, ball

from voray import cli

PLANCK, BOLTZMANN, LIGHT = 6.62607015e-27, 1.380649e-16, 2.99792458e10


def planck(microns, temperature):
    """B_ν."""
    frequency = LIGHT / (1e-4 * microns)
    return 2 * PLANCK * frequency**3 / LIGHT**2 / np.expm1(PLANCK * frequency / (BOLTZMANN * temperature))


def radii(result):
    return np.linalg.norm(result.particles["position"], axis=1)


class Equilibrium(Case):
    def test_thin_gray_gas_has_the_temperature_of_diluted_starlight(self):
        for groups in (1, 6):
            result = cli.run(ball(), 0.01, luminosity="2 Lsun", groups=groups, pixels=4)
            far = radii(result) > 2 * AU
            expected = (2 * LSUN / (16 * np.pi * STEFAN * radii(result) ** 2)) ** 0.25
            self.close(result.particles["temperature"][far], expected[far], 0.02)
            self.close(result.budget["outflow_power"], 2 * LSUN, 1e-5)
            self.assertEqual(result.about["warnings"], "")

    def test_thin_dust_of_index_one_has_the_fifth_root_law(self):
        result = cli.run(ball(density=1e-20), "beckwith", luminosity=LSUN, star_temperature=4000, pixels=4)
        far = radii(result) > 2 * AU
        expected = (4000 * LSUN / (16 * np.pi * STEFAN * radii(result) ** 2)) ** 0.2
        self.close(result.particles["temperature"][far], expected[far], 0.03)
        self.close(result.groups["absorption"][1:-1], 0.1 * 299.79 / result.spectrum()[0], 0.05)

    def test_gas_in_a_black_bodys_light_takes_its_temperature(self):
        result = cli.run(ball(6, 1e-14), "beckwith:2", background="30K", groups=5, pixels=4)
        self.close(result.particles["temperature"], 30, 1e-4)

    def test_an_opaque_surface_is_warned_of(self):
        result = cli.run(ball(6, 1e-10), 1, luminosity=1, groups=1, pixels=4)
        self.assertIn("photosphere is unresolved", result.about["warnings"])


class Observer(Case):
    def test_a_star_behind_thin_gas_shows_its_black_body(self):
        result = cli.run(ball(4), 1e-3, luminosity=3, star_temperature=9000, groups=40, pixels=4)
        microns, spectra = result.spectrum()
        expected = 3 * LSUN * np.pi * planck(microns, 9000) * LIGHT / (1e-4 * microns) / (STEFAN * 9000**4)
        near_peak = (microns > 0.25) & (microns < 2)
        for spectrum in spectra:
            self.close(spectrum[near_peak], expected[near_peak], 0.02)

    def test_thin_gas_at_its_own_temperature_shines_by_its_mass(self):
        gas = ball(8)
        gas.temperature = np.full(len(gas.mass), 50.0)
        result = cli.run(gas, 0.1, groups=24, wavelength=200, pixels=32, width=16)
        self.close(result.budget["outflow_power"], 4 * 0.1 * gas.mass.sum() * STEFAN * 50**4, 0.01)
        total = result.image("0.2 mm").sum(axis=(1, 2)) * (AU / 2) ** 2
        self.close(total, 0.1 * gas.mass.sum() * planck(200, 50), 0.03)

    def test_x_is_to_the_right_and_z_is_up_when_seen_edge_on(self):
        gas = ball(6)
        gas.stars = cli.Stars(AU * np.array([[6.5, 3.5, -4.5]]), np.array([LSUN]), np.array([5000.0]))
        for azimuth, expected in ((0, [(13, 16), (5, 16)]), (90, [(3, 13), (5, 13)])):
            result = cli.run(gas, 1, groups=1, inclination="0,90", azimuth=azimuth, pixels=20, width="20au")
            self.assertEqual([divmod(image.argmax(), 20) for image in result.image()], expected)
