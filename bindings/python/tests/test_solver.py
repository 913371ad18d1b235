import copy
import faulthandler
import math
import pathlib
import pickle
import signal
import sys
import tempfile
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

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

    def test_a_bath_looks_the_same_from_everywhere(self):
        solver = bath()
        solver.step(voray.STEADY)
        image = solver.image([0, 0, 0], [1, 1, 0], [0, 0, 1], 0.1, 3, 2)
        np.testing.assert_allclose(image, np.ones((1, 2, 3)), rtol=1e-5)
        powers = solver.emergent([[1, 0, 0], [3, 0, 4]])
        np.testing.assert_allclose(powers / powers[0], [[1], [0.6]], rtol=1e-5)
        np.testing.assert_allclose(solver.field("eddington_tensor"), [[1 / 3, 0, 1 / 3]] * 36, atol=1e-6)
        self.assertEqual(solver.field("escape_depth").shape, (36, 1))
        self.assertRaisesRegex(voray.InvalidInputError, "`up`", solver.image, [0, 0, 0], [1, 0, 0], [0, 1], 1, 2, 2)
        self.assertRaisesRegex(voray.Error, "`rows`", solver.image, [0, 0, 0], [1, 0, 0], [0, 1, 0], 1, 2, 10**30)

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

    def test_a_refused_option_or_field_sets_none_of_the_others(self):
        solver = bath()
        for bad in {"tolerance": 2}, {"tolerence": 0.1}, {"scheme": "none"}, {"tolerance": None}:
            with self.assertRaises((voray.InvalidInputError, TypeError)):
                solver.set(angular_level=2, radiation_constant=1, boundary_x_min="periodic", **bad)
        for bad in {"absorbtion": [1]}, {"velocity": [[1, 2, 3]]}, {"source": 1}, {"angular_source": [[1] * 15]}:
            self.assertRaises(voray.InvalidInputError, solver.set_fields, scattering=[5], **bad)
        self.assertEqual(solver.number("directions"), 16)
        self.assertRaisesRegex(voray.InvalidInputError, "not been set", solver.number, "radiation_constant")
        solver.set(angular_level=2, tolerance=1e-6)
        solver.set_fields(angular_source=np.zeros((36, 64)), source=np.zeros(36))
        solver.step(1)

    def test_a_solver_cannot_be_copied(self):
        solver = bath()
        for duplicate in copy.copy, copy.deepcopy, pickle.dumps, lambda solver: pickle.dumps(solver, 0):
            self.assertRaisesRegex(TypeError, "save_buffer", duplicate, solver)
        solver.step(1)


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


class Signals(unittest.TestCase):
    def setUp(self):
        # A step that does not hear its signal would hang the tests.
        faulthandler.dump_traceback_later(300, exit=True)
        self.addCleanup(faulthandler.cancel_dump_traceback_later)
        # A shell starts a background job with SIGINT ignored.
        self.addCleanup(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))

    def step_until(self, number, solver):
        """Takes a step that would never end. Another thread sends the signal once the library is busy."""

        def send():
            while not over.wait(0.01):
                if sys._current_frames()[main].f_code.co_name == "_call_and":
                    return signal.pthread_kill(main, number)

        main, over = threading.get_ident(), threading.Event()
        sender = threading.Thread(target=send)
        solver.set(scheme="meshless", solver="fixed-point", max_iterations=2**31 - 1)
        solver.set_field("scattering", [1e6] * 36)
        sender.start()
        try:
            solver.step(voray.STEADY)
        finally:
            over.set()
            sender.join()

    def test_ctrl_c_cancels_a_step_with_or_without_callbacks(self):
        for observer in None, lambda progress: False:
            solver = bath()
            solver.step(1)
            before = solver.save_buffer()
            solver.set_progress(observer)
            self.assertRaises(KeyboardInterrupt, self.step_until, signal.SIGINT, solver)
            self.assertIs(signal.getsignal(signal.SIGINT), signal.default_int_handler)
            self.assertEqual(solver.save_buffer(), before)
            solver.set(solver="default")
            solver.set_field("scattering", [2] * 36)
            solver.step(voray.STEADY)
            np.testing.assert_allclose(solver.field("scalar_flux"), 4 * math.pi, rtol=1e-6)

    def test_the_exception_of_any_handler_cancels_a_step(self):
        self.addCleanup(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, lambda *_: sys.exit(3)))
        self.assertRaises(SystemExit, self.step_until, signal.SIGTERM, bath())

    def test_ctrl_c_interrupts_a_callback_itself(self):
        solver, reached = bath(), []
        solver.set_inflow(lambda *_: reached.append(signal.raise_signal(signal.SIGINT)))
        self.assertRaises(KeyboardInterrupt, solver.step, 1)
        self.assertEqual(reached, [])

    def test_a_handler_that_does_not_raise_lets_the_step_end(self):
        solver, heard = bath(), []
        signal.signal(signal.SIGINT, lambda *_: heard.append(True))
        solver.set_progress(lambda progress: signal.raise_signal(signal.SIGINT))
        solver.step(1)
        self.assertTrue(heard)

    def test_other_threads_step_and_keep_their_own_exceptions(self):
        sound, broken = bath(), bath()
        broken.set_progress(lambda progress: 1 / 0)
        with ThreadPoolExecutor(2) as pool:
            steps = [pool.submit(solver.step, 1) for solver in (sound, broken)]
        self.assertEqual([type(step.exception()) for step in steps], [type(None), ZeroDivisionError])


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
