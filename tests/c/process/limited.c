/* Under `ulimit -v`, ever larger steps succeed until one is refused. None ends the process. */
#include "../harness.h"

int main(void) {
    voray_solver *solver;
    OK(NULL, voray_create(3, &solver));
    OK(solver, voray_set_number(solver, "threads", 2));
    OK(solver, voray_set_number(solver, "background_intensity", 1));
    int steps = 0;
    for (int side = 6;; side += 2, steps++) {
        int count = side * side * side;
        double(*rows)[5] = malloc((size_t)count * sizeof *rows);
        EXPECT(rows);
        for (int i = 0; i < count; i++)
            memcpy(rows[i], (double[]){i % side + 0.2 * sin(i), i / side % side, i / (side * side), 1.2, 0.1}, sizeof *rows);
        OK(solver, voray_set_field(solver, "position", rows, VORAY_F64, count, 3, sizeof *rows));
        OK(solver, voray_set_field(solver, "h", *rows + 3, VORAY_F64, count, 1, sizeof *rows));
        OK(solver, voray_set_field(solver, "scattering", *rows + 4, VORAY_F64, count, 1, sizeof *rows));
        free(rows);
        voray_status status = voray_step(solver, INFINITY);
        if (status == VORAY_OK) continue;
        FAILS(solver, VORAY_TOO_LARGE, "memory_limit", status);
        break;
    }
    EXPECT(steps >= 2 && fabs(number(solver, "outflow_power") / number(solver, "inflow_power") - 1) < 1e-7);
    voray_destroy(solver);
    return 0;
}
