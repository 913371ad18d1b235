/* Assertions and a small problem for the C tests. */
#ifndef HARNESS_H
#define HARNESS_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "voray.h"

#define FOUR_PI 12.566370614359172

#define EXPECT(condition)                                                      \
    do {                                                                       \
        if (!(condition)) {                                                    \
            fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition);    \
            exit(EXIT_FAILURE);                                                \
        }                                                                      \
    } while (0)

/* The call must return `expected`, with `words` in the message of the handle `solver`. */
#define FAILS(solver, expected, words, call) EXPECT(returned(solver, call, expected, words))
#define REFUSED(solver, words, call) FAILS(solver, VORAY_INVALID_INPUT, words, call)
#define OK(solver, call) FAILS(solver, VORAY_OK, "", call)

static inline int returned(const voray_solver *solver, voray_status status, voray_status expected, const char *words) {
    const char *message = voray_last_error(solver);
    if (status == expected && strstr(message, words)) return 1;
    fprintf(stderr, "status %d: %s\n", (int)status, message);
    return 0;
}

static inline double number(voray_solver *solver, const char *name) {
    double value;
    OK(solver, voray_get_number(solver, name, &value));
    return value;
}

/* A number from Linux's account of this process, or -1 on other systems. */
static inline long process_status(const char *key) {
    FILE *file = fopen("/proc/self/status", "r");
    long value = -1;
    for (char line[256]; file && fgets(line, sizeof line, file);)
        if (!strncmp(line, key, strlen(key))) value = atol(line + strlen(key));
    if (file) fclose(file);
    return value;
}

enum { SIDE = 8, COUNT = SIDE * SIDE };

static inline void fill(voray_solver *solver, const char *name, double value) {
    double values[COUNT];
    for (int i = 0; i < COUNT; i++) values[i] = value;
    OK(solver, voray_set_field(solver, name, values, VORAY_F64, COUNT, 1, 0));
}

/* A lattice in the unit square, with a wobble that depends on `phase`. */
static inline void place(voray_solver *solver, double phase) {
    double position[COUNT][2];
    for (int i = 0; i < COUNT; i++) {
        position[i][0] = (i % SIDE + 0.5 + 0.2 * sin(7 * i + phase)) / SIDE;
        position[i][1] = (i / SIDE + 0.5 + 0.2 * cos(5 * i + phase)) / SIDE;
    }
    OK(solver, voray_set_field(solver, "position", position, VORAY_F64, COUNT, 2, 0));
}

/* A scatterer in a bath of unit intensity, whose steady scalar flux is 4 pi. */
static inline voray_solver *bath(void) {
    voray_solver *solver;
    OK(NULL, voray_create(2, &solver));
    OK(solver, voray_set_box(solver, (double[]){0, 0}, (double[]){1, 1}));
    OK(solver, voray_set_number(solver, "background_intensity", 1));
    OK(solver, voray_set_number(solver, "light_speed", 1));
    place(solver, 0);
    fill(solver, "h", 1.2 / SIDE);
    fill(solver, "scattering", 3);
    return solver;
}

static inline int is_uniform(voray_solver *solver, double expected) {
    double flux[COUNT];
    OK(solver, voray_get_field(solver, "scalar_flux", flux, VORAY_F64, COUNT, 1, 0));
    int close = 1;
    for (int i = 0; i < COUNT; i++) close &= fabs(flux[i] / expected - 1) < 1e-6;
    return close;
}

#endif
