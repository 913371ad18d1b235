/* Fuzzes the checkpoint reader. The length and the checksum are mended first, so that the record itself is reached. */
#include "../c/harness.h"

static void seal(uint8_t *bytes, size_t size) {
    uint32_t crc = 0xFFFFFFFFu;
    for (int k = 0; k < 8; k++) bytes[12 + k] = (uint8_t)((uint64_t)(size - 24) >> 8 * k);
    for (size_t i = 0; i < size - 4; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    for (int k = 0; k < 4; k++) bytes[size - 4 + (size_t)k] = (uint8_t)(~crc >> 8 * k);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t *bytes = memcpy(malloc(size + 1), data, size);
    if (size >= 24) seal(bytes, size);
    voray_solver *solver;
    OK(NULL, voray_create(size > 20 && bytes[20] >= 1 && bytes[20] <= 3 ? bytes[20] : 2, &solver));
    voray_status status = voray_load_buffer(solver, bytes, (int64_t)size);
    EXPECT(status != VORAY_INTERNAL_ERROR && status != VORAY_TOO_LARGE);
    if (status == VORAY_OK) {
        double place[3] = {0.1, 0.2, 0.3}, value = 0.5;
        OK(solver, voray_set_number(solver, "threads", 1));
        OK(solver, voray_set_number(solver, "light_speed", 1));
        OK(solver, voray_set_field(solver, "position", place, VORAY_F64, 1, bytes[20], 0));
        OK(solver, voray_set_field(solver, "h", &value, VORAY_F64, 1, 1, 0));
        OK(solver, voray_set_box(solver, (double[]){0, 0, 0}, (double[]){0.5, 0.5, 0.5}));
        EXPECT(voray_sample(solver, "scalar_flux", 1, place, 1, &value) != VORAY_INTERNAL_ERROR);
        EXPECT(voray_step(solver, 1) != VORAY_INTERNAL_ERROR);
    }
    voray_destroy(solver);
    free(bytes);
    return 0;
}
