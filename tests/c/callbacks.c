/* Callbacks run on the calling thread, see the time of the step's end, and can cancel it. */
#include <pthread.h>

#include "harness.h"

struct host {
    voray_solver *solver;
    pthread_t thread;
    double time;
    int32_t answer;
};

static int32_t inflow(int64_t count, const double *position, const double direction[3], double time,
                      double *intensity, void *user) {
    struct host *host = user;
    EXPECT(pthread_equal(host->thread, pthread_self()) && time == host->time);
    REFUSED(host->solver, "another call", voray_step(host->solver, 1));
    for (int64_t i = 0; i < count; i++) {
        const double *x = position + 2 * i;
        EXPECT(x[0] == (direction[0] < 0) || x[1] == (direction[1] < 0));
        intensity[i] = 2;
    }
    return host->answer;
}

static int32_t along_x(const double direction[3], void *user) {
    return direction[0] > *(double *)user;
}

int main(void) {
    struct host host = {bath(), pthread_self(), 0.5, 1};
    voray_solver *solver = host.solver;
    OK(solver, voray_set_number(solver, "threads", 3));
    OK(solver, voray_set_inflow(solver, inflow, &host));
    fill(solver, "initial_scalar_flux", 3 * FOUR_PI);
    FAILS(solver, VORAY_CANCELLED, "inflow", voray_step(solver, 0.5));
    host.answer = 0;
    OK(solver, voray_step(solver, 0.5));
    EXPECT(is_uniform(solver, 3 * FOUR_PI) && number(solver, "time") == 0.5);

    /* Each of the two ordinates nearest the x axis splits in four. */
    double least = 0.95;
    OK(solver, voray_refine_directions(solver, 1, 2, along_x, &least));
    EXPECT(number(solver, "directions") == 22);
    OK(solver, voray_set_inflow(solver, NULL, NULL));
    OK(solver, voray_step(solver, INFINITY));
    EXPECT(is_uniform(solver, FOUR_PI));
    voray_destroy(solver);
    return 0;
}
