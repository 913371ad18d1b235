"""Hot gas fills a periodic box with light. With a = c = Cv = 1, the energy T + T^4 stays 2, so T falls from 2 to 1."""

import numpy as np

import voray

ones = np.ones(16)
solver = voray.Solver(1, light_speed=1, radiation_constant=1, boundary_x_min="periodic", boundary_x_max="periodic")
solver.set_box([0], [16])
solver.set_fields(position=np.arange(16) + 0.5, h=1.2 * ones, absorption=3 * ones, heat_capacity=ones)
temperature = 2 * ones
for _ in range(10):
    solver.set_field("temperature", temperature)
    solver.step(1)
    temperature = solver.field("new_temperature")

print(f"T = {temperature[0]:.6f}; the exact answer is 1")
assert np.all(abs(temperature - 1) < 1e-6)
