/* Memory stays flat over 2,000 rebuilds. */
#include "harness.h"

int main(void) {
    voray_solver *solver = bath();
    long settled = 0;
    for (int step = 1; step <= 2000; step++) {
        place(solver, 0.01 * step);
        OK(solver, voray_step(solver, 0.1));
        if (step == 200) settled = process_status("VmRSS:");
    }
    /* In kilobytes. A leak of 300 bytes a step would exceed it. */
    EXPECT(process_status("VmRSS:") - settled < 512);
    EXPECT(number(solver, "rebuilds") == 2000 && is_uniform(solver, FOUR_PI));
    voray_destroy(solver);
    return 0;
}
