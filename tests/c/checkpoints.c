/* A checkpoint passes through the host's buffer and through a file. */
#define _POSIX_C_SOURCE 200809L
#include <unistd.h>

#include "harness.h"

int main(void) {
    voray_solver *first = bath(), *second = bath(), *third = bath();
    OK(first, voray_step(first, 0.25));
    int64_t size = 0, written = 0;
    OK(first, voray_save_buffer(first, NULL, 0, &size));
    char *buffer = malloc((size_t)size), path[] = "/tmp/voray-checkpoint-XXXXXX";
    REFUSED(first, "`capacity`", voray_save_buffer(first, buffer, size - 1, &written));
    OK(first, voray_save_buffer(first, buffer, size, &written));
    FAILS(second, VORAY_IO_ERROR, "truncated", voray_load_buffer(second, buffer, size - 1));
    OK(second, voray_load_buffer(second, buffer, written));
    free(buffer);

    EXPECT(close(mkstemp(path)) == 0);
    OK(second, voray_save(second, path));
    OK(third, voray_load(third, path));
    EXPECT(unlink(path) == 0);
    FAILS(third, VORAY_IO_ERROR, path, voray_load(third, path));
    REFUSED(third, "`path` is NULL", voray_save(third, NULL));

    OK(first, voray_step(first, 0.25));
    OK(third, voray_step(third, 0.25));
    EXPECT(number(third, "time") == 0.5 && number(third, "radiation_energy") == number(first, "radiation_energy"));
    voray_destroy(first), voray_destroy(second), voray_destroy(third);
    return 0;
}
