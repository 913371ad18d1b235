/* Threads start only when asked for and end with their handle, a forked child gets its own, and two handles run at once. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "harness.h"

/* A thread that has been joined can stay in the kernel's count for a moment. */
static int has_threads(long expected) {
    for (int attempt = 0; attempt < 5000; attempt++) {
        long count = process_status("Threads:");
        if (count == expected || count < 0) return 1;
        nanosleep(&(struct timespec){0, 1000000}, NULL);
    }
    return 0;
}

static void *run(void *energy) {
    voray_solver *solver = bath();
    OK(solver, voray_set_number(solver, "threads", 2));
    OK(solver, voray_set_number(solver, "angular_level", 3));
    for (int step = 0; step < 2; step++) {
        place(solver, step);
        OK(solver, voray_step(solver, 0.1));
    }
    *(double *)energy = number(solver, "radiation_energy");
    voray_destroy(solver);
    return NULL;
}

int main(void) {
    EXPECT(setenv("OMP_NUM_THREADS", "3,2", 1) == 0);
    voray_solver *solver = bath();
    OK(solver, voray_set_number(solver, "threads", 1));
    OK(solver, voray_step(solver, 0.1));
    EXPECT(has_threads(1));
    OK(solver, voray_set_number(solver, "threads", 0));
    OK(solver, voray_step(solver, 0.1));
    EXPECT(has_threads(1 + 3));

    OK(solver, voray_set_number(solver, "angular_level", 3));
    pid_t child = fork();
    if (child == 0) {
        alarm(600);
        OK(solver, voray_step(solver, INFINITY));
        EXPECT(is_uniform(solver, FOUR_PI) && has_threads(1 + 3));
        voray_destroy(solver);
        /* The parent's pool is left behind on purpose, so no leak check may follow. */
        execlp("true", "true", (char *)NULL);
    }
    int outcome;
    EXPECT(child > 0 && waitpid(child, &outcome, 0) == child && outcome == 0);
    voray_destroy(solver);
    EXPECT(has_threads(1));

    double alone, together[2];
    pthread_t threads[2];
    run(&alone);
    for (int k = 0; k < 2; k++) EXPECT(pthread_create(threads + k, NULL, run, together + k) == 0);
    for (int k = 0; k < 2; k++) EXPECT(pthread_join(threads[k], NULL) == 0 && together[k] == alone);
    return 0;
}
