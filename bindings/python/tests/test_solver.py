import math
import pathlib
import tempfile
import unittest

import meshio
import numpy as np

import voray


def lattice(dimension, side):
    axis = (np.arange(side) + 0.5) / side
    points = np.stack(np.meshgrid(*[axis] * dimension), axis=-1).reshape(-1, dimension)
    return points + np.random.default_rng(1).uniform(-0.2, 0.2, points.shape) / side


def bath(dimension=2, side=6):
    solver = voray.Solver(dimension, background_intensity=1, light_speed=1)
    count = side**dimension
    solver.set_box([0] * dimension, [1] * dimension)
    solver.set_fields(position=lattice(dimension, side), h=np.broadcast_to(1.2 / side, count), scattering=[2] * count)
    return solver


class Fields(unittest.TestCase):
    def test_any_layout_reads_back_as_it_was(self):
        solver, table = voray.Solver(2), np.arange(60.0).reshape(10, 6)
        records = np.zeros(10, dtype=[("id", "i1"), ("x", "f8", 2)])
        records["x"] = table[:, :2]
        layouts = [table[:, 1:3], table[::-2, :2], table[:, ::3], table[:, 1::-1], table.T[:, :2], records["x"]]
        layouts += [table[:, :2].astype(kind) for kind in ("f4", ">f8", "i4")] + [table[:0, :2], table[:1, :2]]
        for values in [*layouts, np.broadcast_to([1.0, 2.0], (4, 2))]:
            solver.set_field("position", values)
            np.testing.assert_array_equal(solver.field("position"), values)
            np.testing.assert_array_equal(solver.field("position_y"), values[:, 1])

    def test_outputs_have_the_shape_of_the_last_step(self):
        solver = bath()
        solver.step(voray.STEADY)
        solver.set_field("position", np.zeros((3, 2)))
        solver.set(angular_level=2)
        np.testing.assert_allclose(solver.field("angular_flux"), np.ones((36, 16)), rtol=1e-6)
        np.testing.assert_allclose(solver.field("force"), np.zeros((36, 2)), atol=1e-6)
        np.testing.assert_allclose(solver.sample("scalar_flux", [0.3, 0.4]), [4 * math.pi], rtol=1e-6)

    def test_each_failure_has_its_exception(self):
        solver = bath()
        self.assertRaisesRegex(ValueError, "dimension", voray.Solver, 4)
        self.assertRaisesRegex(voray.InvalidInputError, "tolerance", solver.set, tolerence=1e-3)
        self.assertRaisesRegex(voray.InvalidInputError, "shape", solver.sample, "scalar_flux", np.zeros((2, 3)))
        self.assertRaisesRegex(voray.InvalidInputError, "rows", solver.set_point_sources, [[0, 0]], [1, 2])
        self.assertRaises(OSError, solver.load, "absent.voray")
        solver.set(max_iterations=1)
        self.assertRaises(voray.NotConvergedError, solver.step, 1)
        solver.set(memory_limit=1e3)
        self.assertRaises(MemoryError, solver.step, 1)
        solver.close()
        self.assertRaisesRegex(voray.InvalidInputError, "NULL", solver.step, 1)


class Callbacks(unittest.TestCase):
    def test_inflow_and_progress_are_called(self):
        solver, seen = bath(), []
        solver.set_inflow(lambda positions, direction, time: np.full(len(positions), 2.0))
        solver.set_progress(seen.append)
        solver.step(voray.STEADY)
        np.testing.assert_allclose(solver.field("scalar_flux"), 12 * math.pi, rtol=1e-6)
        self.assertEqual(max(progress.iteration for progress in seen), solver.number("iterations"))

    def test_an_exception_or_a_cancel_changes_nothing(self):
        solver = bath()
        solver.step(1)
        before = solver.save_buffer()
        solver.set_inflow(lambda *_: 1 / 0)
        self.assertRaises(ZeroDivisionError, solver.step, 1)
        solver.set_inflow(None)
        solver.set_progress(lambda progress: progress.iteration == 2)
        self.assertRaises(voray.CancelledError, solver.step, 1)
        self.assertRaises(IndexError, solver.refine_directions, 1, 3, lambda direction: direction[5])
        self.assertEqual(solver.save_buffer(), before)
        solver.refine_directions(1, 2, lambda direction: True)
        self.assertEqual(len(solver.directions()[1]), 64)
        solver.load_buffer(before)
        self.assertEqual(solver.number("directions"), 16)


def polyhedron_volume(points, faces):
    triangles = [[face[0], face[k], face[k + 1]] for face in faces for k in range(1, len(face) - 1)]
    return np.linalg.det(points[triangles]).sum() / 6


class Pictures(unittest.TestCase):
    def test_meshio_reads_particles_and_cells_that_fill_the_box(self):
        for dimension in (1, 2, 3):
            with bath(dimension, 4) as solver, tempfile.TemporaryDirectory() as folder:
                path = pathlib.Path(folder, "step.vtu")
                solver.set_point_sources([0.3] * dimension, 1)
                solver.step(1)
                solver.write_vtu(path)
                particles = meshio.read(path)
                np.testing.assert_array_equal(particles.points[:, :dimension], solver.field("position"))
                np.testing.assert_array_equal(particles.point_data["flux"][:, :dimension], solver.field("flux"))

                solver.write_vtu(path, "cells")
                mesh = meshio.read(path)
                cells = [cell for block in mesh.cells for cell in block.data]
                if dimension == 1:
                    sizes = [np.diff(mesh.points[cell, 0])[0] for cell in cells]
                elif dimension == 2:
                    corners = [mesh.points[cell] for cell in cells]
                    sizes = [np.cross(ring, np.roll(ring, -1, axis=0))[:, 2].sum() / 2 for ring in corners]
                else:
                    sizes = [polyhedron_volume(mesh.points, cell) for cell in cells]
                self.assertAlmostEqual(sum(sizes), 1)
                np.testing.assert_allclose(sizes, np.concatenate(mesh.cell_data["cell_volume"]).ravel(), rtol=1e-9)
