/* Lights an SPH snapshot from all sides, and writes the flux and the heating of each particle.
 *
 * Usage: snapshot particles.csv [result.csv] [optical depth] [albedo]
 *
 * The columns are x, y, z, h, mass and rho; leave out z in 2D, and y too in 1D. The opacity per mass is set so
 * that a uniform ball of the same mass and spread would have the given optical radius (default 1). The albedo
 * (default 0.5) is the share of it that scatters. The light outside has a scalar flux of 1.
 * The result goes to standard output if it has no name, or "-". */
#include <math.h>

#include "check.h"
#include "csv.h"

enum { H, MASS, RHO, X, Y, Z, VOLUME, ABSORPTION, SCATTERING, FLUX, HEATING, WIDTH };
static const char *const NAMES[] = {"h", "mass", "rho", "x", "y", "z"};
static const double PI = 3.14159265358979323846;

static double argument(int argc, char **argv, int place, double fallback, double most) {
    if (place >= argc) return fallback;
    char *end;
    double value = strtod(argv[place], &end);
    if (*end || end == argv[place] || !(value >= 0 && value <= most)) {
        fprintf(stderr, "expected a number from 0 to %g, and found '%s'\n", most, argv[place]);
        exit(EXIT_FAILURE);
    }
    return value;
}

/* The mass per area from the centre to the edge of a uniform ball with the particles' mass and spread. */
static double column_density(double (*gas)[WIDTH], size_t count, int dimension) {
    double mass = 0, centre[3] = {0}, spread = 0;
    for (size_t i = 0; i < count; i++) mass += gas[i][MASS];
    for (size_t i = 0; i < count; i++)
        for (int a = 0; a < dimension; a++) centre[a] += gas[i][X + a] * gas[i][MASS] / mass;
    for (size_t i = 0; i < count; i++)
        for (int a = 0; a < dimension; a++)
            spread += (pow(gas[i][X + a] - centre[a], 2) + pow(gas[i][H], 2) / 12) * gas[i][MASS] / mass;
    double radius = sqrt(spread * (dimension + 2) / dimension), unit_ball[] = {2, PI, 4 * PI / 3};
    return mass / (unit_ball[dimension - 1] * pow(radius, dimension - 1));
}

static void solve(double (*gas)[WIDTH], int64_t count, int dimension) {
    voray_solver *solver;
    check(NULL, voray_create(dimension, &solver));
    check(solver, voray_set_number(solver, "background_intensity", 1 / (4 * PI)));
    check(solver, voray_set_field(solver, "position", *gas + X, VORAY_F64, count, dimension, sizeof *gas));
    check(solver, voray_set_field(solver, "h", *gas + H, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "volume", *gas + VOLUME, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "absorption", *gas + ABSORPTION, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_set_field(solver, "scattering", *gas + SCATTERING, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_step(solver, INFINITY));
    check(solver, voray_get_field(solver, "scalar_flux", *gas + FLUX, VORAY_F64, count, 1, sizeof *gas));
    check(solver, voray_get_field(solver, "deposition", *gas + HEATING, VORAY_F64, count, 1, sizeof *gas));
    fprintf(stderr, "%.0f particles in %dD, %.0f vacuum points, %.0f iterations, %s scheme\n",
            number(solver, "particles"), dimension, number(solver, "vacuum_points"), number(solver, "iterations"),
            number(solver, "monotone") > 0 ? "monotone" : "meshless");
    fprintf(stderr, "power in %.8g = out %.8g + absorbed %.8g\n", number(solver, "inflow_power"),
            number(solver, "outflow_power"), number(solver, "deposited_power"));
    voray_destroy(solver);
}

static int write_result(const char *path, double (*gas)[WIDTH], size_t count, int dimension) {
    FILE *file = strcmp(path, "-") ? fopen(path, "w") : stdout;
    if (!file) return -1;
    fprintf(file, "%.*sscalar_flux,deposition\n", 2 * dimension, "x,y,z,");
    for (size_t i = 0; i < count; i++) {
        for (int a = 0; a < dimension; a++) fprintf(file, "%.17g,", gas[i][X + a]);
        fprintf(file, "%.9g,%.9g\n", gas[i][FLUX], gas[i][HEATING]);
    }
    int failed = ferror(file);
    return fclose(file) || failed ? -1 : 0;
}

int main(int argc, char **argv) {
    if (argc < 2 || argc > 5 || !strncmp(argv[1], "--", 2)) {
        fprintf(stderr, "usage: %s particles.csv [result.csv] [optical depth] [albedo]\n", argv[0]);
        return EXIT_FAILURE;
    }
    const char *result = argc > 2 ? argv[2] : "-";
    double depth = argument(argc, argv, 3, 1, 1e12), albedo = argument(argc, argv, 4, 0.5, 1);
    struct csv table = csv_read(argv[1], NAMES, Z + 1, X + 1);
    if (table.present[Z] && !table.present[Y]) csv_fail(argv[1], 1, "there is a column z but none named ", "y");
    int dimension = 1 + table.present[Y] + table.present[Z];

    double(*gas)[WIDTH] = csv_grow(NULL, table.rows * sizeof *gas);
    for (size_t i = 0; i < table.rows; i++) {
        memcpy(gas[i], table.values + i * (Z + 1), (Z + 1) * sizeof(double));
        /* Phantom marks an accreted particle by h <= 0, and voray skips such rows. */
        if (gas[i][H] <= 0) gas[i][MASS] = 0;
        else if (gas[i][MASS] <= 0 || gas[i][RHO] <= 0) {
            fprintf(stderr, "%s: particle %zu needs a positive mass and rho\n", argv[1], i + 1);
            return EXIT_FAILURE;
        }
    }
    double opacity = depth / column_density(gas, table.rows, dimension);
    for (size_t i = 0; i < table.rows; i++) {
        gas[i][VOLUME] = gas[i][MASS] / gas[i][RHO];
        gas[i][ABSORPTION] = opacity * gas[i][RHO] * (1 - albedo);
        gas[i][SCATTERING] = opacity * gas[i][RHO] * albedo;
    }
    solve(gas, (int64_t)table.rows, dimension);
    int failed = write_result(result, gas, table.rows, dimension);
    if (failed) perror(result);
    free(gas);
    free(table.values);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
