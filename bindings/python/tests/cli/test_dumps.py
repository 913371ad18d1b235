import h5py
import numpy as np
from support import AU, LSUN, PARSEC, STEFAN, SUN, Case, command, lattice

from voray import cli

KPC, MASS = 1e3 * PARSEC, 1e10 * SUN
UNITS = {"UnitLength_in_cm": KPC, "UnitMass_in_g": MASS, "UnitVelocity_in_cm_per_s": 1e5}
POINTS, ONES = lattice(4) + 2, np.ones(64)
GAS = {"Coordinates": POINTS, "Masses": 3 * ONES, "Density": 3 * ONES, "InternalEnergy": 6 * ONES}


def hdf5(name, datasets, attributes):
    with h5py.File(name, "w") as file:
        for group, arrays in datasets.items():
            for key, values in arrays.items():
                file[f"{group}/{key}"] = values
        for holder, values in attributes.items():
            (file[holder] if holder in file else file.create_group(holder)).attrs.update(values)
    return name


class Phantom(Case):
    def dump(self, sinks, **header):
        header = {"udist": AU, "umass": SUN, "utime": 5e6, "hfact": 1.2, "massoftype": [2e-6, 0], **header}
        particles = {"xyz": POINTS, "h": np.append(1.2 * ONES[1:], -1), "itype": np.append(7, ONES[1:]), "u": ONES}
        return hdf5("dump", {"header": header, "particles": particles, "sinks": sinks}, {})

    def test_a_binary_dump_matches_the_table_of_its_run(self):
        snapshot = cli.read_snapshot(self.data("snapshots/phantom_disc_00001"))
        expected = np.loadtxt(self.data("snapshots/phantom_disc_20k.csv"), delimiter=",", skiprows=1)
        # The table is from another moment of the run.
        found = np.column_stack([snapshot.position, snapshot.h, snapshot.mass, snapshot.density])
        self.close(np.median(np.abs(found), axis=0), np.median(np.abs(expected[:, :6]), axis=0), 0.01)
        self.close(snapshot.density * snapshot.h**3, expected[0, 5] * expected[0, 3] ** 3, 1e-5)
        self.assertLess(np.abs(snapshot.stars.position).max(), 1e-9 * AU)
        with self.refused("no luminosity for its star.*--luminosity"):
            cli.run(snapshot, 1)

    def test_a_dump_that_is_cut_short_is_refused(self):
        whole = self.data("snapshots/phantom_disc_00001").read_bytes()
        for size in (12, 3000, len(whole) - 100):
            with self.refused("^dump is a Phantom dump that is cut short"):
                cli.read_snapshot(self.save("dump", whole[:size]))

    def test_a_real_hdf5_dump_gives_its_gas_and_not_its_dust(self):
        snapshot = cli.read_snapshot(self.data("snapshots/phantom_dust_00000.h5"))
        self.assertEqual((len(snapshot.mass), len(snapshot.stars.position), snapshot.box), (1000, 1, None))
        self.close(snapshot.mass.sum(), 0.05 * 1.9891e33)

    def test_sinks_shine_by_any_two_of_luminosity_temperature_and_radius(self):
        power, area = SUN * AU**2 / 5e6**3, 4 * np.pi * (0.01 * AU) ** 2
        sinks = {
            "xyz": np.eye(3),
            "m": [1, 1, -1],
            "lum": [LSUN / power, 0, 1],
            "Teff": [0, 4e3, 1],
            "Reff": [0.01] * 3,
        }
        snapshot = cli.read_snapshot(self.dump(sinks))
        self.close(snapshot.stars.luminosity, [LSUN, area * STEFAN * 4e3**4])
        self.close(snapshot.stars.temperature, [(LSUN / area / STEFAN) ** 0.25, 4e3])
        self.close(snapshot.density, 2e-6 * SUN / AU**3)
        np.testing.assert_array_equal(snapshot.rows, np.arange(1, 63))

    def test_thermal_energy_becomes_a_temperature_by_mu(self):
        snapshot = cli.read_snapshot(self.dump({}, gamma=1.4))
        with self.refused("--mu"):
            cli.run(snapshot, 1)
        found = cli.run(snapshot, 1, mu=2, groups=1, pixels=1).particles["temperature"]
        self.close(found, 0.4 * (AU / 5e6) ** 2 * 2 * 1.6735e-24 / 1.380649e-16)

    def test_a_dump_without_units_asks_for_them(self):
        with self.refused("--length-unit"):
            cli.read_snapshot(self.dump({}, udist=1, umass=1))
        self.close(cli.read_snapshot("dump", length_unit="pc", mass_unit="Msun").h, 1.2 * PARSEC)


class Gadget(Case):
    def check(self, snapshot, length=KPC, mass=MASS):
        self.close(snapshot.position, POINTS * length)
        self.close(snapshot.mass, 3 * mass)
        self.close(snapshot.density, 3 * mass / length**3)
        self.close(snapshot.box, [[0] * 3, [4 * length] * 3])

    def test_gadget_2_has_a_mass_table_and_no_units(self):
        gas = {"Coordinates": POINTS, "Density": 3 * ONES, "SmoothingLength": 2 * ONES}
        header = {"MassTable": [3, 0], "BoxSize": 4, "Time": 0.5, "Redshift": 0, "HubbleParam": 0.7}
        hdf5("snap", {"PartType0": gas}, {"Header": header})
        with self.refused("--length-unit and --mass-unit"):
            cli.read_snapshot("snap")
        self.check(cli.read_snapshot("snap", length_unit="kpc", mass_unit="1e10Msun"))

    def test_comoving_values_become_physical(self):
        parameters = {**UNITS, "ComovingIntegrationOn": 1, "HubbleParam": 0.7}
        hdf5("snap", {"PartType0": GAS}, {"Header": {"BoxSize": 4, "Time": 0.5}, "Parameters": parameters})
        snapshot = cli.read_snapshot("snap")
        self.check(snapshot, KPC * 0.5 / 0.7, MASS / 0.7)
        self.close(snapshot.energy, 4e10)

    def test_arepo_has_no_h_and_comes_in_pieces(self):
        attributes = {"Header": {**UNITS, "BoxSize": 4, "NumFilesPerSnapshot": 2}, "Config": {"VORONOI": ""}}
        attributes["PartType0/Density"] = {"to_cgs": MASS / KPC**3, "a_scaling": 0, "h_scaling": 0}
        hdf5("snap.1.hdf5", {"PartType0": {name: values[9:] for name, values in GAS.items()}}, attributes)
        with self.refused("snap.0.hdf5 is missing"):
            cli.read_snapshot("snap.1.hdf5")
        first = {"PartType0": {name: values[:9] for name, values in GAS.items()}}
        hdf5("snap.0.hdf5", {**first, "PartType4": {"Coordinates": [[1, 2, 3]]}}, attributes)
        snapshot = cli.read_snapshot("snap.1.hdf5")
        self.check(snapshot)
        self.close(snapshot.stars.position, [[KPC, 2 * KPC, 3 * KPC]])
        self.assertEqual(snapshot.format, "AREPO HDF5")

    def swift(self, points, size):
        units = {"Unit length in cgs (U_L)": [KPC], "Unit mass in cgs (U_M)": [MASS], "Unit time in cgs (U_t)": [1]}
        header = {"Code": b"SWIFT", "BoxSize": [size] * 3, "Scale-factor": [0.25], "Redshift": [3], "Dimension": [3]}
        datasets = {"PartType0": {"Coordinates": points, "Masses": np.full(len(points), 3)}}
        datasets["PartType3"] = {"Coordinates": points[:1]}
        factor = {"Conversion factor to CGS (not including cosmological corrections)": [KPC], "a-scale exponent": [1]}
        attributes = {"Header": header, "Units": units, "Cosmology": {"h": [0.7]}, "PartType0/Coordinates": factor}
        attributes["PartType0/Masses"] = {"a-scale exponent": [1]}
        return cli.read_snapshot(hdf5("snap", datasets, attributes))

    def test_swift_has_a_scale_factor_and_no_h_and_may_have_no_density(self):
        snapshot = self.swift(8 * (points := lattice(6) + 3), 48)
        self.close(snapshot.position, 2 * KPC * points)
        self.close(snapshot.stars.position, 2 * KPC * points[:1])
        self.close(snapshot.density, 3 * MASS / (2 * KPC) ** 3, 0.02)

    def test_a_body_across_a_periodic_face_is_made_whole(self):
        snapshot = self.swift((POINTS + [-2, 9, 9]) % 40, 40)
        self.close(snapshot.position, (POINTS + [-2, 9, 9]) * KPC / 4)
        self.close(snapshot.stars.position, snapshot.position[:1])
        self.assertIsNone(snapshot.box)

    def test_a_file_that_is_not_a_snapshot_gets_one_line(self):
        whole = {"Header": UNITS}
        with open(hdf5("whole", {"PartType0": GAS}, whole), "rb") as file:
            self.save("short", file.read(3000))
        for name, message in {
            "short": "cannot read short",
            hdf5("other", {"a": {"b": 1}}, {}): "neither Gadget's",
            hdf5("dark", {"PartType1": GAS}, whole): "no gas",
            hdf5("ragged", {"PartType0": {**GAS, "Density": ONES[1:]}}, whole): "density has the shape",
            hdf5("nan", {"PartType0": {**GAS, "Masses": np.nan * ONES}}, whole): "particle 0: the mass is nan",
            self.save("legacy", (256).to_bytes(4, "little") + bytes(260)): "SnapFormat 3",
        }.items():
            status, _, errors = command("run", name, "--opacity", 1, "--luminosity", 1)
            self.assertEqual((status, errors.count("\n")), (1, 1))
            self.assertIn(message, errors)
