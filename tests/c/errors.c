/* Bad arguments are refused by name, and the handle stays usable. */
#include "harness.h"

static void refuse_null_handles(void) {
    voray_solver *solver = (voray_solver *)&solver;
    double value;
    REFUSED(NULL, "dimension", voray_create(-1, &solver));
    EXPECT(solver == NULL);
    REFUSED(NULL, "NULL", voray_create(2, NULL));
    REFUSED(NULL, "`solver` is NULL", voray_step(NULL, 1));
    REFUSED(NULL, "`solver` is NULL", voray_get_number(NULL, "time", &value));
    voray_destroy(NULL);
    EXPECT(voray_abi_version() == 1 && strchr(voray_version(), '.'));
}

int main(void) {
    refuse_null_handles();
    voray_solver *solver = bath();
    double data[3 * COUNT] = {0};
    REFUSED(solver, "`name` is NULL", voray_set_number(solver, NULL, 1));
    REFUSED(solver, "`value` is NULL", voray_set_text(solver, "scheme", NULL));
    REFUSED(solver, "`value` is NULL", voray_get_number(solver, "time", NULL));
    REFUSED(solver, "`upper` is NULL", voray_set_box(solver, data, NULL));
    REFUSED(solver, "`weight` is NULL", voray_set_directions(solver, 1, (double[]){1, 0, 0}, NULL));
    REFUSED(solver, "`wanted` is NULL", voray_refine_directions(solver, 1, 2, NULL, NULL));
    REFUSED(solver, "16 directions", voray_get_directions(solver, 15, data, data));
    REFUSED(solver, "`scattering`", voray_unset_field(solver, "scatter\377"));
    REFUSED(solver, "`h` is NULL", voray_set_field(solver, "h", NULL, VORAY_F64, COUNT, 1, 0));
    REFUSED(solver, "`type`", voray_set_field(solver, "h", data, 0, COUNT, 1, 0));
    REFUSED(solver, "negative", voray_set_field(solver, "h", data, VORAY_F64, -1, 1, 0));
    REFUSED(solver, "2 components", voray_set_field(solver, "position", data, VORAY_F64, COUNT, 3, 0));
    REFUSED(solver, "`stride`", voray_set_field(solver, "position", data, VORAY_F64, COUNT, 2, 8));
    REFUSED(solver, "any memory", voray_set_field(solver, "h", data, VORAY_F64, INT64_MAX, 1, INT64_MIN));
    FAILS(solver, VORAY_TOO_LARGE, "limit", voray_set_field(solver, "h", data, VORAY_F64, 1LL << 40, 1, 0));
    REFUSED(solver, "`dt`", voray_step(solver, 0));

    OK(solver, voray_set_number(solver, "max_iterations", 1));
    FAILS(solver, VORAY_NOT_CONVERGED, "`max_iterations`", voray_step(solver, INFINITY));
    OK(solver, voray_set_number(solver, "max_iterations", 100));
    OK(solver, voray_step(solver, INFINITY));
    EXPECT(is_uniform(solver, FOUR_PI) && !*voray_last_error(solver));

    REFUSED(solver, "64 rows", voray_get_field(solver, "deposition", data, VORAY_F64, COUNT - 1, 1, 0));
    REFUSED(solver, "2 components", voray_get_field(solver, "flux", data, VORAY_F64, COUNT, 3, 0));
    REFUSED(solver, "1 component", voray_sample(solver, "scalar_flux", 1, data, 2, data));
    REFUSED(solver, "`position` is NULL", voray_sample(solver, "scalar_flux", 1, NULL, 1, data));
    const double along[3] = {1, 0, 0}, up[3] = {0, 0, 1};
    REFUSED(solver, "`up` is NULL", voray_image(solver, data, along, NULL, 1, 2, 2, data));
    REFUSED(solver, "`columns`", voray_image(solver, data, along, up, 1, -2, 2, data));
    REFUSED(solver, "`intensity` is NULL", voray_image(solver, data, along, up, 1, 2, 2, NULL));
    FAILS(solver, VORAY_TOO_LARGE, "`rows`", voray_image(solver, data, along, up, 1, 2, INT64_MAX, data));
    REFUSED(solver, "`power` is NULL", voray_emergent(solver, 1, along, NULL));
    FAILS(solver, VORAY_TOO_LARGE, "`count`", voray_emergent(solver, INT64_MAX, along, data));
    fill(solver, "source", 1e60);
    REFUSED(solver, "VORAY_F32", voray_get_field(solver, "source", data, VORAY_F32, COUNT, 1, 0));
    for (int i = 0; i < 3 * COUNT; i++) EXPECT(data[i] == 0);
    voray_destroy(solver);
    return 0;
}
