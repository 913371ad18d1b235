/* What the examples do when a call fails: say why, and stop. A real host might retry with a shorter step. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>

#include "voray.h"

static inline void check(const voray_solver *solver, voray_status status) {
    if (status != VORAY_OK) {
        fprintf(stderr, "voray: %s\n", voray_last_error(solver));
        exit(EXIT_FAILURE);
    }
}

static inline double number(voray_solver *solver, const char *name) {
    double value;
    check(solver, voray_get_number(solver, name, &value));
    return value;
}

#endif
