"""A star warms a thin ball of dust whose opacity goes as 1/λ, in cgs. Then T^5 falls as the square of the distance."""

import numpy as np

import voray

AU, LUMINOSITY, STAR, STEFAN = 1.496e13, 3.9e33, 5800, 5.670374e-5
wavelengths = np.geomspace(0.01, 1e4, 50)
opacities = 1e3 / wavelengths
grid = (np.indices((10, 10, 10)).reshape(3, -1).T - 4.5) * AU
positions = grid[np.linalg.norm(grid, axis=1) < 5 * AU]
ones = np.ones(len(positions))
density = 1e-22 * ones

solver = voray.Solver(3, light_speed=2.997925e10, radiation_constant=7.565733e-15)
solver.set_fields(position=positions, h=1.2 * AU * ones, temperature=10 * ones, heat_capacity=1e7 * density)
groups = voray.make_groups(wavelengths, opacities, 24, coldest=50, hottest=STAR)
solver.set_groups(*groups)
solver.set_field("absorption", density)
solver.set_spectrum("absorption", voray.planck_mean(groups, wavelengths, opacities))
solver.set_point_sources([0, 0, 0], [LUMINOSITY])
solver.set_spectrum("point_sources", solver.planck_shares(STAR))
solver.step(voray.STEADY)

distances = np.linalg.norm(positions, axis=1)
exact = (STAR * LUMINOSITY / (16 * np.pi * STEFAN * distances**2)) ** 0.2
error = np.abs(solver.field("new_temperature") / exact - 1)[(distances > 2 * AU) & (distances < 4 * AU)].max()
print(f"T is within {error:.2%} of the exact answer")
assert error < 0.02


def sublimation(asked: voray.Material) -> None:
    asked.absorption *= 1 / (1 + (asked.temperature / 400) ** 20)


solver.set_material(sublimation)
before = solver.number("emitted_power")
solver.step(voray.STEADY)
print(f"Where dust sublimates at 400 K, it takes {solver.number('emitted_power') / before:.0%} as much light")
assert solver.number("emitted_power") < before
