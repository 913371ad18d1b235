/* A burst heats one side of an asteroid. The surface blows off, and the body recoils.
 *
 * Usage: demo [picture.png] */
#include "check.h"
#include "lettering.h"
#include "png.h"
#include "sph.h"

enum { RINGS = 20, COUNT = 3 * RINGS * RINGS };
enum { WIDTH = 400, HEIGHT = 300, PANELS = 4 };
enum { MARGIN = 50, BAR = 16, PAGE_WIDTH = 2 * WIDTH + 3 * MARGIN, PAGE_HEIGHT = 2 * HEIGHT + MARGIN };
/* In units of the asteroid's radius and density. The heat capacity per mass is 1, so T is the thermal energy. */
static const double LIGHT_SPEED = 1e4, RADIATION_CONSTANT = 5e-5, OPACITY = 20;
static const double BURST[2] = {-2.5, 0}, LUMINOSITY = 40, DURATION = 0.3;
static const double LOWER[2] = {-12, -12}, UPPER[2] = {12, 12};
static const double PICTURE_TIMES[PANELS] = {0.1, 0.3, 0.6, 1.2}, PICTURE_LEFT = -3.4, PIXEL = 5.6 / WIDTH;

static struct particle gas[COUNT];
static unsigned char picture[PAGE_HEIGHT][PAGE_WIDTH][3];

/* What has crossed between the gas, the radiation and the outside. */
static struct {
    double came_in, went_out, impulse, worst_exchange;
} books;

static void make_asteroid(void) {
    struct particle *p = gas;
    for (int ring = 0; ring < RINGS; ring++) {
        for (int k = 0, count = 6 * ring + 3; k < count; k++, p++) {
            double radius = (ring + 0.5) / RINGS, angle = 2 * PI * (k + 0.5 * (ring % 2)) / count;
            *p = (struct particle){.position = {radius * cos(angle), radius * sin(angle)}, .mass = 0.97 * PI / COUNT};
            p->h = H_PER_SPACING * sqrt(p->mass);
        }
    }
    sph_densities(gas, COUNT);
}

static void set_field(voray_solver *solver, const char *name, const double *first, int components) {
    check(solver, voray_set_field(solver, name, first, VORAY_F64, COUNT, components, sizeof *gas));
}

/* The radiation's part of a step, after the hydro's. */
static void radiate(voray_solver *solver, double dt) {
    static double volume[COUNT], absorption[COUNT], deposition[COUNT], force[COUNT][2];
    for (int i = 0; i < COUNT; i++) {
        volume[i] = gas[i].mass / gas[i].density;
        absorption[i] = OPACITY * gas[i].density;
    }
    set_field(solver, "position", gas->position, 2);
    set_field(solver, "velocity", gas->drift, 2);
    set_field(solver, "h", &gas->h, 1);
    set_field(solver, "temperature", &gas->energy, 1);
    set_field(solver, "heat_capacity", &gas->density, 1);
    check(solver, voray_set_field(solver, "volume", volume, VORAY_F64, COUNT, 1, 0));
    check(solver, voray_set_field(solver, "absorption", absorption, VORAY_F64, COUNT, 1, 0));
    check(solver, voray_step(solver, dt));
    check(solver, voray_get_field(solver, "deposition", deposition, VORAY_F64, COUNT, 1, 0));
    check(solver, voray_get_field(solver, "force", force, VORAY_F64, COUNT, 2, 0));
    for (int i = 0; i < COUNT; i++) {
        gas[i].energy = fmax(0, gas[i].energy + dt * deposition[i] / gas[i].mass);
        for (int a = 0; a < 2; a++) gas[i].velocity[a] += dt * force[i][a] / gas[i].mass;
    }
}

static double sum_thermal(void) {
    double sum = 0;
    for (int i = 0; i < COUNT; i++) sum += gas[i].mass * gas[i].energy;
    return sum;
}

static double sum_momentum(int vapor_only) {
    double sum = 0;
    for (int i = 0; i < COUNT; i++) sum += gas[i].mass * gas[i].velocity[0] * (!vapor_only || gas[i].velocity[0] < 0);
    return sum;
}

/* Takes the radiation's step, and checks it against what the gas really gained. */
static void exchange(voray_solver *solver, double dt) {
    double heat = -sum_thermal(), momentum = -sum_momentum(0);
    radiate(solver, dt);
    heat += sum_thermal();
    books.impulse += momentum + sum_momentum(0);
    double in = dt * (number(solver, "source_power") + number(solver, "inflow_power"));
    double out = dt * number(solver, "outflow_power"), work = dt * number(solver, "work_power");
    double stored = number(solver, "radiation_energy") - number(solver, "radiation_energy_before");
    books.came_in += in;
    books.went_out += out;
    books.worst_exchange = fmax(books.worst_exchange, fabs(in - out - work - stored - heat) / fmax(in, out));
}

static void color_of_flux(double flux, unsigned char *pixel) {
    double light = fmin(1, log10(1 + 100 * fmax(flux, 0)) / 3.6);
    for (int k = 0; k < 3; k++) pixel[k] = (unsigned char)(255 * pow(light, 4 >> k));
}

static void color_of_temperature(double temperature, unsigned char *pixel) {
    double heat = 3 * sqrt(fmax(temperature, 0) / 2.5);
    for (int k = 0; k < 3; k++)
        pixel[k] = (unsigned char)(255 * fmax(0.3 * (k == 0 || heat < 0.6), fmin(1, heat - 1.2 * k)));
}

static void write_number(int x, int y, int gray, const char *before, double value) {
    char text[32];
    snprintf(text, sizeof text, "%s%g", before, value);
    write_text(picture[0][0], PAGE_WIDTH, x, y, 0, gray, text);
}

/* Draws the axes, and a color bar beside each row of panels. */
static void label(void) {
    for (int half = 0; half < 2; half++) {
        for (int k = -3; k <= 2; k++) {
            int x = MARGIN + half * WIDTH + (int)((k - PICTURE_LEFT) / PIXEL), y = half * HEIGHT + HEIGHT / 2 - (int)(k / PIXEL);
            for (int i = 0; i < 5; i++) memset(picture[2 * HEIGHT + i][x], 0, 3);
            write_number(x, 2 * HEIGHT + 14, 0, "", k);
            if (abs(k) > 1) continue;
            memset(picture[y][MARGIN - 5], 0, 3 * 5);
            write_number(MARGIN - 16, y, 0, "", k);
        }
        /* A bar is even in the logarithm, over three factors of ten. */
        int left = MARGIN + 2 * WIDTH + BAR, bottom = (half + 1) * HEIGHT - 30, decade = (HEIGHT - 60) / 3;
        double least = half ? 0.003 : 0.03;
        for (int i = 0; i <= 3 * decade; i++)
            for (int x = left; x < left + BAR; x++)
                (half ? color_of_temperature : color_of_flux)(least * pow(10, (double)i / decade), picture[bottom - i][x]);
        for (int k = 0; k <= 3; k++) {
            memset(picture[bottom - k * decade][left + BAR], 0, 3 * 4);
            write_number(left + BAR + 26, bottom - k * decade, 0, "", least * pow(10, k));
        }
        const char *title = half ? "TEMPERATURE, CODE UNITS" : "SCALAR FLUX, CODE UNITS";
        write_text(picture[0][0], PAGE_WIDTH, PAGE_WIDTH - 10, half * HEIGHT + HEIGHT / 2, 1, 0, title);
    }
    write_text(picture[0][0], PAGE_WIDTH, MARGIN + WIDTH, PAGE_HEIGHT - 14, 0, 0, "X, ASTEROID RADII");
    write_text(picture[0][0], PAGE_WIDTH, 12, HEIGHT, 1, 0, "Y, ASTEROID RADII");
}

/* Paints the scalar flux in blue, and over it each particle in the color of its temperature. */
static void paint(voray_solver *solver, int panel) {
    static double places[HEIGHT * WIDTH][2], flux[HEIGHT * WIDTH];
    for (int i = 0; i < HEIGHT * WIDTH; i++) {
        places[i][0] = PICTURE_LEFT + PIXEL * (i % WIDTH + 0.5);
        places[i][1] = PIXEL * (HEIGHT / 2 - i / WIDTH - 0.5);
    }
    check(solver, voray_sample(solver, "scalar_flux", HEIGHT * WIDTH, places[0], 1, flux));
    for (int i = 0; i < HEIGHT * WIDTH; i++) {
        unsigned char *pixel = picture[panel / 2 * HEIGHT + i / WIDTH][MARGIN + panel % 2 * WIDTH + i % WIDTH];
        if (i % WIDTH == 0 || i / WIDTH == 0) continue;
        color_of_flux(flux[i], pixel);
        for (const struct particle *p = gas; p < gas + COUNT; p++) {
            double x = places[i][0] - p->position[0], y = places[i][1] - p->position[1];
            if (x * x + y * y < 0.24 * p->mass) color_of_temperature(p->energy, pixel);
        }
    }
    write_number(MARGIN + panel % 2 * WIDTH + 55, panel / 2 * HEIGHT + 16, 255, "TIME = ", PICTURE_TIMES[panel]);
}

/* Prints the budgets, and returns the error of the total energy over the gas's. */
static double report(voray_solver *solver, int step) {
    double in_gas = 0, in_light = number(solver, "radiation_energy"), vapor = sum_momentum(1), all = sum_momentum(0);
    for (int i = 0; i < COUNT; i++) in_gas += total_energy(gas + i);
    double error = (in_gas + in_light + books.went_out - books.came_in) / in_gas;
    printf("%4d %5.2f | %8.4f %8.4f %8.1e %7.4f %7.4f %8.1e | %7.4f %7.4f %8.1e %8.1e\n", step, number(solver, "time"),
           books.came_in, books.went_out, in_light, sum_thermal(), in_gas - sum_thermal(), error, all - vapor, vapor,
           books.impulse, all - books.impulse);
    fflush(stdout);
    return fabs(error);
}

int main(int argc, char **argv) {
    const char *path = argc > 1 ? argv[1] : "demo.png";
    voray_solver *solver;
    check(NULL, voray_create(2, &solver));
    check(solver, voray_set_number(solver, "light_speed", LIGHT_SPEED));
    check(solver, voray_set_number(solver, "radiation_constant", RADIATION_CONSTANT));
    check(solver, voray_set_number(solver, "h_per_spacing", H_PER_SPACING));
    check(solver, voray_set_box(solver, LOWER, UPPER));
    make_asteroid();
    memset(picture, 255, sizeof picture);
    label();

    printf("voray %s: a burst ablates an asteroid of %d particles\n\n", voray_version(), COUNT);
    printf("           | energy                                              | momentum along x\n");
    printf("step  time |  came in went out    light    heat  motion    error |    body   vapor    light    error\n");
    double time = 0, longest = 0.002, worst_total = 0;
    for (int step = 1, panel = 0; panel < PANELS; step++) {
        double left = PICTURE_TIMES[panel] - time;
        longest = fmin(1.2 * longest, sph_forces(gas, COUNT, 0));
        double dt = left / ceil(left / longest);
        sph_step(gas, COUNT, dt);
        check(solver, voray_set_point_sources(solver, time + dt / 2 < DURATION, BURST, &LUMINOSITY));
        exchange(solver, dt);
        time += dt;
        if (step % 10 == 0 || dt == left) worst_total = fmax(worst_total, report(solver, step));
        if (dt == left) paint(solver, panel++);
    }
    voray_destroy(solver);

    if (png_write(path, picture[0][0], PAGE_WIDTH, PAGE_HEIGHT)) {
        perror(path);
        return EXIT_FAILURE;
    }
    printf("\nEach exchange with the radiation balances to %.0e, and the leapfrog holds the total energy to %.0e.\n",
           books.worst_exchange, worst_total);
    printf("The picture is %s\n", path);
    return books.worst_exchange < 1e-6 && worst_total < 0.01 ? EXIT_SUCCESS : EXIT_FAILURE;
}
