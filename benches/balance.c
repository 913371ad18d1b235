/* Takes a monotone step on a disc or a star under MPI, and compares the busiest rank with the mean.
 * It wraps MPI's calls, to count the bytes sent and to leave out the time in which a rank only polls. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <mpi.h>
#include <string.h>
#include <time.h>

#include "../c_examples/check.h"
#include "voray_mpi.h"

static const double PI = 3.14159265358979324;
static double polling, sent, messages, reductions;

static double cpu(void) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Without the code and the segments that MPI shares between ranks. */
static double peak_bytes(void) {
    char line[200];
    double bytes = 0, amount;
    FILE *status = fopen("/proc/self/status", "r");
    while (status && fgets(line, sizeof line, status)) {
        if (sscanf(line, "VmHWM: %lf", &amount) == 1) bytes += 1024 * amount;
        if (sscanf(line, "RssFile: %lf", &amount) == 1 || sscanf(line, "RssShmem: %lf", &amount) == 1) bytes -= 1024 * amount;
    }
    if (status) fclose(status);
    return bytes;
}

#define WAITING(call)         \
    double start = cpu();     \
    int status = call;        \
    polling += cpu() - start; \
    return status

int MPI_Allreduce(const void *own, void *all, int count, MPI_Datatype type, MPI_Op how, MPI_Comm ranks) {
    reductions++;
    WAITING(PMPI_Allreduce(own, all, count, type, how, ranks));
}

int MPI_Alltoall(const void *from, int each, MPI_Datatype type, void *to, int room, MPI_Datatype kind, MPI_Comm ranks) {
    reductions++;
    WAITING(PMPI_Alltoall(from, each, type, to, room, kind, ranks));
}

int MPI_Allgatherv(const void *own, int count, MPI_Datatype type, void *all, const int *counts, const int *starts,
                   MPI_Datatype kind, MPI_Comm ranks) {
    reductions++, sent += count;
    WAITING(PMPI_Allgatherv(own, count, type, all, counts, starts, kind, ranks));
}

int MPI_Wait(MPI_Request *request, MPI_Status *result) { WAITING(PMPI_Wait(request, result)); }

int MPI_Waitall(int count, MPI_Request *requests, MPI_Status *results) { WAITING(PMPI_Waitall(count, requests, results)); }

int MPI_Isend(const void *from, int bytes, MPI_Datatype type, int rank, int tag, MPI_Comm ranks, MPI_Request *request) {
    messages++, sent += bytes;
    return PMPI_Isend(from, bytes, type, rank, tag, ranks, request);
}

/* The x from 0 to `most` at which a rising function has a `value`. */
static double inverse(double (*function)(double), double value, double most) {
    double low = 0;
    for (int round = 0; round < 50; round++) *(function((low + most) / 2) < value ? &low : &most) = (low + most) / 2;
    return low;
}

static double mass_within(double radius) { return (sin(PI * radius) - PI * radius * cos(PI * radius)) / PI; }

/* From three even random numbers. The disc is that of phases.rs, and the star a polytrope of index 1. Each has a unit of mass. */
static double place(int is_disc, const double *even, double *x) {
    double turn = 2 * PI * even[1], side = 2 * even[2] - 1;
    if (is_disc) {
        double radius = 1 + 9 * even[0], height = 0.1 * pow(radius, 1.25);
        double lift = copysign(sqrt(2) * inverse(erf, fabs(side), 3.4), side);
        x[0] = radius * cos(turn), x[1] = radius * sin(turn), x[2] = height * lift;
        return exp(-lift * lift / 2) / (18 * PI * sqrt(2 * PI) * radius * height);
    }
    double radius = inverse(mass_within, even[0], 1), across = radius * sqrt(1 - side * side);
    x[0] = across * cos(turn), x[1] = across * sin(turn), x[2] = radius * side;
    return sin(PI * radius) / (4 * radius);
}

int main(int count, char **arguments) {
    int rank, ranks;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (count != 4) return fprintf(stderr, "expected `disc|star PARTICLES DEPTH`\n"), EXIT_FAILURE;
    int is_disc = !strcmp(arguments[1], "disc"), all = atoi(arguments[2]), own = (all - rank + ranks - 1) / ranks;
    double opacity = atof(arguments[3]) * (is_disc ? 18.78 : 2.16);

    enum { POSITION, H = 3, VOLUME, ABSORPTION, SOURCE, ONE, WIDTH };
    double *rows = malloc(sizeof(double) * WIDTH * own);
    for (int row = 0; row < own; row++) {
        double even[3], *values = rows + WIDTH * row;
        for (int a = 0; a < 3; a++) even[a] = fmod(0.3 + (1.0 + rank + row * ranks) / pow(1.2207440846, a + 1), 1);
        double density = place(is_disc, even, values + POSITION);
        values[VOLUME] = 1 / (all * density), values[H] = 1.2 * cbrt(values[VOLUME]);
        values[ABSORPTION] = opacity * density, values[SOURCE] = is_disc ? 0 : pow(density, 4), values[ONE] = 1;
    }
    voray_solver *solver;
    check(NULL, voray_create_mpi(3, MPI_Comm_c2f(MPI_COMM_WORLD), &solver));
    check(solver, voray_set_text(solver, "scheme", "monotone"));
    check(solver, voray_set_number(solver, "threads", 1));
    check(solver, voray_set_number(solver, "radiation_constant", 1));
    check(solver, voray_set_number(solver, "light_speed", 1));
    const char *names[] = {"position", "h", "volume", "absorption", "source", "temperature", "heat_capacity"};
    const int columns[] = {POSITION, H, VOLUME, ABSORPTION, SOURCE, ONE, ONE};
    for (int k = 0; k < 7; k++)
        check(solver, voray_set_field(solver, names[k], rows + columns[k], VORAY_F64, own, k ? 1 : 3, sizeof(double) * WIDTH));
    const double origin[3] = {0, 0, 0}, luminosity = 1;
    check(solver, voray_set_point_sources(solver, is_disc, origin, &luminosity));

    double before[2] = {cpu(), peak_bytes()}, most[5], sums[5];
    polling = sent = messages = reductions = 0;
    check(solver, voray_step(solver, INFINITY));
    double costs[5] = {1e6 * (cpu() - before[0] - polling), (peak_bytes() - before[1]) / 1e3, sent / 1e3, messages, reductions};
    PMPI_Allreduce(costs, most, 5, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    PMPI_Allreduce(costs, sums, 5, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0) {
        printf("| %s | %d | %s | %d | %.0f |", arguments[1], all, arguments[3], ranks, number(solver, "iterations"));
        for (int k = 0; k < 3; k++) printf(" %.1f | %.2f |", sums[k] / all, sums[k] > 0 ? most[k] * ranks / sums[k] : 1);
        printf(" %.0f | %.0f |\n", most[3], most[4]);
    }
    voray_destroy(solver), free(rows);
    MPI_Finalize();
}
