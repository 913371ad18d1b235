/* An OpenMP host keeps its settings and its team, and may step from inside a parallel region. */
#include <omp.h>

#include "../harness.h"

static void step(void) {
    voray_solver *solver = bath();
    OK(solver, voray_set_number(solver, "threads", 2));
    OK(solver, voray_set_number(solver, "angular_level", 3));
    OK(solver, voray_step(solver, INFINITY));
    EXPECT(is_uniform(solver, FOUR_PI));
    voray_destroy(solver);
}

int main(void) {
    omp_set_dynamic(0);
    omp_set_num_threads(3);
    step();
    int team = 0;
#pragma omp parallel reduction(+ : team)
    {
        step();
        team++;
    }
    EXPECT(team == 3 && omp_get_max_threads() == 3 && !omp_get_dynamic());
    return 0;
}
