/* Hot gas fills a periodic box with light. With a = c = Cv = 1, the energy T + T^4 stays 2, so T falls from 2 to 1. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <voray.h>

enum { COUNT = 16 };

static void check(voray_solver *solver, voray_status status) {
    if (status == VORAY_OK) return;
    fprintf(stderr, "voray: %s\n", voray_last_error(solver));
    exit(EXIT_FAILURE);
}

int main(void) {
    struct { double x, h, opacity, capacity, temperature; } gas[COUNT];
    for (int i = 0; i < COUNT; i++) {
        gas[i].x = i + 0.5, gas[i].h = 1.2;
        gas[i].opacity = 3, gas[i].capacity = 1, gas[i].temperature = 2;
    }

    voray_solver *solver;
    check(NULL, voray_create(1, &solver));
    check(solver, voray_set_number(solver, "light_speed", 1));
    check(solver, voray_set_number(solver, "radiation_constant", 1));
    check(solver, voray_set_text(solver, "boundary_x_min", "periodic"));
    check(solver, voray_set_text(solver, "boundary_x_max", "periodic"));
    check(solver, voray_set_box(solver, (double[]){0}, (double[]){COUNT}));
    check(solver, voray_set_field(solver, "position", &gas->x, VORAY_F64, COUNT, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "h", &gas->h, VORAY_F64, COUNT, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "absorption", &gas->opacity, VORAY_F64, COUNT, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "heat_capacity", &gas->capacity, VORAY_F64, COUNT, 1, sizeof *gas));
    for (int step = 0; step < 10; step++) {
        check(solver, voray_set_field(solver, "temperature", &gas->temperature, VORAY_F64, COUNT, 1, sizeof *gas));
        check(solver, voray_step(solver, 1));
        check(solver, voray_get_field(solver, "new_temperature", &gas->temperature, VORAY_F64, COUNT, 1, sizeof *gas));
    }
    voray_destroy(solver);

    printf("T = %.6f; the exact answer is 1\n", gas->temperature);
    return fabs(gas->temperature - 1) < 1e-6 ? EXIT_SUCCESS : EXIT_FAILURE;
}
