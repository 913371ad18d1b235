/* A glowing ball of particles in empty space: the fewest calls that take a step. */
#include <math.h>

#include "check.h"

enum { SIDE = 12 };

struct particle {
    double position[3], h, opacity, emission, heating;
};

int main(void) {
    static struct particle gas[SIDE * SIDE * SIDE];
    int64_t count = 0;
    for (int i = 0; i < SIDE * SIDE * SIDE; i++) {
        double x = i % SIDE - 5.5, y = i / SIDE % SIDE - 5.5, z = i / (SIDE * SIDE) - 5.5;
        if (x * x + y * y + z * z < 36) gas[count++] = (struct particle){{x, y, z}, 1.2, 0.1, 1.0, 0.0};
    }

    voray_solver *solver;
    check(NULL, voray_create(3, &solver));
    check(solver, voray_set_number(solver, "light_speed", 1.0));
    check(solver, voray_set_field(solver, "position", gas->position, VORAY_F64, count, 3, sizeof *gas));
    check(solver, voray_set_field(solver, "h", &gas->h, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "absorption", &gas->opacity, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "source", &gas->emission, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_step(solver, INFINITY));
    check(solver, voray_get_field(solver, "deposition", &gas->heating, VORAY_F64, count, 1, sizeof *gas));

    /* A uniform sphere of optical radius t lets out 3 (2t^2 - 1 + (1 + 2t) exp(-2t)) / (8t^3) of its light. */
    double t = 0.6, exact = 3 * (2 * t * t - 1 + (1 + 2 * t) * exp(-2 * t)) / (8 * t * t * t);
    double escaped = number(solver, "outflow_power") / number(solver, "source_power");
    printf("%.3f of the light escapes; the exact share is %.3f\n", escaped, exact);
    voray_destroy(solver);
    return fabs(escaped - exact) < 0.02 ? EXIT_SUCCESS : EXIT_FAILURE;
}
