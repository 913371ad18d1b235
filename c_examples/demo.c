/* A vortex carries two dense clumps of gas through a beam. They absorb it, scatter it and cast shadows.
 *
 * Usage: demo [picture.png] */
#include <math.h>

#include "check.h"
#include "png.h"

enum { COLUMNS = 96, ROWS = 64, COUNT = COLUMNS * ROWS, STEPS = 24 };
enum { WIDTH = 360, HEIGHT = 240, PANELS = 4 };
static const double LOWER[2] = {-1.5, -1.0}, UPPER[2] = {1.5, 1.0}, SPACING = 3.0 / COLUMNS;
static const double DT = 0.05, LIGHT_SPEED = 10.0;

static struct particle {
    double position[2], h, volume, absorption, scattering, heating, energy;
} gas[COUNT];

static void make_gas(void) {
    for (int i = 0; i < COUNT; i++) {
        double x = LOWER[0] + SPACING * (i % COLUMNS + 0.5), y = LOWER[1] + SPACING * (i / COLUMNS + 0.5);
        double dark = exp(-pow(hypot(x + 0.2, y - 0.55) / 0.17, 4));
        double bright = exp(-pow(hypot(x - 0.1, y + 0.5) / 0.22, 4));
        gas[i] = (struct particle){{x, y}, 1.2 * SPACING, SPACING * SPACING, 0.02 + 12 * dark, 0.08 + 12 * bright, 0, 0};
    }
}

/* The core turns as a solid body, and the gas beyond a radius of 0.98 is at rest. */
static void move_gas(void) {
    for (int i = 0; i < COUNT; i++) {
        double x = gas[i].position[0], y = gas[i].position[1];
        double angle = 2.2 * DT * fmin(1, fmax(0, (0.98 - hypot(x, y)) / 0.2));
        gas[i].position[0] = x * cos(angle) - y * sin(angle);
        gas[i].position[1] = x * sin(angle) + y * cos(angle);
    }
}

/* Enters on the left, in the few directions that are nearly along x. */
static int32_t beam(int64_t count, const double *position, const double direction[3], double time,
                    double *intensity, void *user) {
    (void)time, (void)user;
    for (int64_t i = 0; i < count; i++) {
        double x = position[2 * i], y = position[2 * i + 1];
        intensity[i] = x == LOWER[0] && direction[0] == 1 ? exp(-pow(y / 0.45, 6)) : 0;
    }
    return 0;
}

/* One direction carries the beam, and the library's own carry what scatters. */
static void set_directions(voray_solver *solver) {
    double direction[17][3] = {{1, 0, 0}}, weight[17] = {1};
    check(solver, voray_get_directions(solver, 16, direction[1], weight + 1));
    check(solver, voray_set_directions(solver, 17, direction[0], weight));
}

static void set_field(voray_solver *solver, const char *name, const double *first, int components) {
    check(solver, voray_set_field(solver, name, first, VORAY_F64, COUNT, components, sizeof *gas));
}

/* Paints the scalar flux into one panel of four, with the particles of the clumps as dots. */
static void paint(voray_solver *solver, int panel, unsigned char picture[2 * HEIGHT][2 * WIDTH][3]) {
    static double places[HEIGHT * WIDTH][2], flux[HEIGHT * WIDTH];
    double pixel = (UPPER[0] - LOWER[0]) / WIDTH;
    int left = panel % 2 * WIDTH, top = panel / 2 * HEIGHT;
    for (int i = 0; i < HEIGHT * WIDTH; i++) {
        places[i][0] = LOWER[0] + pixel * (i % WIDTH + 0.5);
        places[i][1] = UPPER[1] - pixel * (i / WIDTH + 0.5);
    }
    check(solver, voray_sample(solver, "scalar_flux", HEIGHT * WIDTH, places[0], 1, flux));
    for (int i = 0; i < HEIGHT * WIDTH; i++) {
        int frame = i % WIDTH == 0 || i / WIDTH == 0;
        double heat = 3 * sqrt(fmax(flux[i], 0) / 1.8);
        for (int k = 0; k < 3; k++)
            picture[top + i / WIDTH][left + i % WIDTH][k] = (unsigned char)(frame ? 255 : 255 * fmin(1, fmax(0, heat - k)));
    }
    for (int i = 0; i < COUNT; i++) {
        if (gas[i].absorption + gas[i].scattering < 4) continue;
        int column = (int)((gas[i].position[0] - LOWER[0]) / pixel), row = (int)((UPPER[1] - gas[i].position[1]) / pixel);
        unsigned char *dot = picture[top + row][left + column];
        dot[0] = 40, dot[1] = 140, dot[2] = 255;
    }
}

int main(int argc, char **argv) {
    static unsigned char picture[2 * HEIGHT][2 * WIDTH][3];
    const char *path = argc > 1 ? argv[1] : "demo.png";
    voray_solver *solver;
    check(NULL, voray_create(2, &solver));
    check(solver, voray_set_number(solver, "light_speed", LIGHT_SPEED));
    check(solver, voray_set_box(solver, LOWER, UPPER));
    check(solver, voray_set_inflow(solver, beam, NULL));
    set_directions(solver);
    make_gas();
    set_field(solver, "h", &gas->h, 1);
    set_field(solver, "volume", &gas->volume, 1);
    set_field(solver, "absorption", &gas->absorption, 1);
    set_field(solver, "scattering", &gas->scattering, 1);

    printf("voray %s: %d particles move through a beam\n\n", voray_version(), COUNT);
    printf(" step   time  iterations  seconds     came in    went out   radiation         gas   imbalance\n");
    double came_in = 0, went_out = 0, worst = 0;
    for (int step = 1; step <= STEPS; step++) {
        move_gas();
        set_field(solver, "position", gas->position, 2);
        check(solver, voray_step(solver, DT));
        check(solver, voray_get_field(solver, "deposition", &gas->heating, VORAY_F64, COUNT, 1, sizeof *gas));

        double in_gas = 0, in_radiation = number(solver, "radiation_energy");
        for (int i = 0; i < COUNT; i++) in_gas += gas[i].energy += DT * gas[i].heating;
        came_in += DT * number(solver, "inflow_power");
        went_out += DT * number(solver, "outflow_power");
        double imbalance = (came_in - went_out - in_radiation - in_gas) / came_in;
        worst = fmax(worst, fabs(imbalance));
        printf("%2d/%d  %5.2f  %10.0f  %7.2f  %10.6f  %10.6f  %10.6f  %10.6f  %10.1e\n", step, STEPS,
               number(solver, "time"), number(solver, "iterations"), number(solver, "seconds_total"), came_in,
               went_out, in_radiation, in_gas, imbalance);
        fflush(stdout);
        if ((step + 3) % (STEPS / PANELS) == 0) paint(solver, (step + 3) / (STEPS / PANELS) - 1, picture);
    }
    voray_destroy(solver);

    if (png_write(path, picture[0][0], 2 * WIDTH, 2 * HEIGHT)) {
        perror(path);
        return EXIT_FAILURE;
    }
    printf("\nEnergy balances to %.0e. The picture is %s\n", worst, path);
    return worst < 1e-7 ? EXIT_SUCCESS : EXIT_FAILURE;
}
