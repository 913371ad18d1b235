/* Fuzzes the clipper with points on and very near a coarse grid, where many planes meet. Cells that fail to
 * tile the box show in their volumes, and faces that disagree show in the energy budget. */
#include "../c/harness.h"

enum { MOST = 24 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 4) return 0;
    int dimension = 2 + data[0] % 2, count = (int)((size < MOST * 3 ? size : MOST * 3) - 1) / 3;
    double position[MOST][3], h[MOST], source[MOST], volume[MOST], total = 0;
    for (int i = 0; i < count; i++) {
        for (int a = 0; a < 3; a++) {
            int code = data[1 + 3 * i + a], digits = code / 5 % 17;
            double nudge = digits ? (code < 128 ? 1 : -1) * pow(10, -digits) : 0;
            position[i][a] = fmin(1, fmax(0, code % 5 / 4.0 + nudge));
        }
        h[i] = 0.4, source[i] = 1 + i;
    }
    voray_solver *solver;
    OK(NULL, voray_create(dimension, &solver));
    OK(solver, voray_set_number(solver, "threads", 1));
    OK(solver, voray_set_box(solver, (double[]){0, 0, 0}, (double[]){1, 1, 1}));
    OK(solver, voray_set_directions(solver, 1, (double[]){0.48, 0.6, 0.64}, (double[]){1}));
    OK(solver, voray_set_text(solver, "boundary_x_min", data[0] & 2 ? "periodic" : "open"));
    OK(solver, voray_set_text(solver, "boundary_x_max", data[0] & 2 ? "periodic" : "open"));
    OK(solver, voray_set_field(solver, "position", position, VORAY_F64, count, dimension, sizeof *position));
    OK(solver, voray_set_field(solver, "h", h, VORAY_F64, count, 1, 0));
    OK(solver, voray_set_field(solver, "source", source, VORAY_F64, count, 1, 0));
    OK(solver, voray_step(solver, INFINITY));
    OK(solver, voray_get_field(solver, "cell_volume", volume, VORAY_F64, count, 1, 0));
    for (int i = 0; i < count; i++) {
        EXPECT(volume[i] > 0);
        total += volume[i];
    }
    EXPECT(number(solver, "vacuum_points") > 0 ? total < 1 : fabs(total - 1) < 1e-12);
    EXPECT(fabs(number(solver, "outflow_power") / number(solver, "source_power") - 1) < 1e-7);
    voray_destroy(solver);
    return 0;
}
