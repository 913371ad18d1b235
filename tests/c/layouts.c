/* Fields pass in any stride, precision and alignment, and by component. */
#include "harness.h"

int main(void) {
    voray_solver *solver = bath();
    double packed[COUNT][2], again[COUNT][2];
    OK(solver, voray_get_field(solver, "position", packed, VORAY_F64, COUNT, 2, 0));

    /* Backward, 21 bytes apart, so that few rows are aligned. */
    unsigned char bytes[21 * COUNT];
    memset(bytes, 0xAB, sizeof bytes);
    OK(solver, voray_get_field(solver, "position", bytes + 21 * (COUNT - 1) + 1, VORAY_F64, COUNT, 2, -21));
    for (int i = 0; i < COUNT; i++) {
        const unsigned char *row = bytes + 21 * (COUNT - 1 - i);
        EXPECT(row[0] == 0xAB && row[17] == 0xAB && !memcmp(row + 1, packed[i], 16));
    }
    OK(solver, voray_unset_field(solver, "position"));
    OK(solver, voray_set_field(solver, "position_y", bytes + 21 * (COUNT - 1) + 9, VORAY_F64, COUNT, 1, -21));
    OK(solver, voray_set_field(solver, "position_x", packed, VORAY_F64, COUNT, 1, sizeof *packed));
    memset(bytes, 0, sizeof bytes);
    OK(solver, voray_get_field(solver, "position", again, VORAY_F64, COUNT, 2, 0));
    EXPECT(!memcmp(packed, again, sizeof packed));

    /* As Fortran's real(4) xyh(3, n). */
    float xyh[COUNT][3], flux[COUNT];
    for (int i = 0; i < COUNT; i++) xyh[i][0] = (float)packed[i][0], xyh[i][1] = (float)packed[i][1], xyh[i][2] = 0.15f;
    OK(solver, voray_set_field(solver, "position", xyh, VORAY_F32, COUNT, 2, sizeof *xyh));
    OK(solver, voray_set_field(solver, "h", &xyh[0][2], VORAY_F32, COUNT, 1, sizeof *xyh));
    OK(solver, voray_step(solver, INFINITY));
    EXPECT(is_uniform(solver, FOUR_PI));

    /* Outputs keep the rows of the last step, whatever has been set since. */
    OK(solver, voray_set_field(solver, "position", NULL, VORAY_F64, 0, 2, 0));
    OK(solver, voray_get_field(solver, "scalar_flux", flux, VORAY_F32, COUNT, 1, 0));
    double angular[COUNT][16], sampled[2];
    OK(solver, voray_get_field(solver, "angular_flux", angular, VORAY_F64, COUNT, 16, 0));
    for (int i = 0; i < COUNT; i++) EXPECT(fabs(flux[i] - FOUR_PI) < 1e-5 && fabs(angular[i][i % 16] - 1) < 1e-6);
    OK(solver, voray_sample(solver, "scalar_flux", 2, (double[]){0, 0, 0.3, 1}, 1, sampled));
    EXPECT(fabs(sampled[0] - FOUR_PI) < 1e-5 && fabs(sampled[1] - FOUR_PI) < 1e-5);
    voray_destroy(solver);
    return 0;
}
