/* A host that traps floating-point exceptions is not killed, and keeps its modes and flags. */
#define _GNU_SOURCE
#include <fenv.h>

#include "harness.h"

#ifdef __GLIBC__
static const int TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;

static int32_t inflow(int64_t count, const double *position, const double direction[3], double time,
                      double *intensity, void *traps) {
    (void)count, (void)position, (void)direction, (void)time, (void)intensity;
    EXPECT(fegetexcept() == *(int *)traps && fegetround() == FE_UPWARD);
    return 0;
}

int main(void) {
    /* Some processors cannot trap. */
    feenableexcept(TRAPS);
    int traps = fegetexcept();
    voray_solver *solver = bath();
    OK(solver, voray_set_number(solver, "threads", 2));
    OK(solver, voray_set_number(solver, "angular_level", 3));
    OK(solver, voray_set_inflow(solver, inflow, &traps));
    OK(solver, voray_set_box(solver, NULL, NULL));
    fill(solver, "source", NAN);
    fesetround(FE_UPWARD);
    feclearexcept(FE_ALL_EXCEPT);
    feraiseexcept(FE_UNDERFLOW);
    int flags = fetestexcept(FE_ALL_EXCEPT);

    REFUSED(solver, "`source` row 0", voray_step(solver, 1));
    REFUSED(solver, "`dt`", voray_step(solver, NAN));
    OK(solver, voray_unset_field(solver, "source"));
    OK(solver, voray_step(solver, 1));
    OK(solver, voray_step(solver, INFINITY));
    EXPECT(fetestexcept(FE_ALL_EXCEPT) == flags && fegetexcept() == traps && fegetround() == FE_UPWARD);
    EXPECT(is_uniform(solver, FOUR_PI));
    voray_destroy(solver);
    return 0;
}
#else
int main(void) {
    return puts("skipped: trapping needs glibc") < 0;
}
#endif
