/* An MPI host. Gas with a hot spot drifts through a periodic square, and each rank owns the particles in one strip of it.
 * They change rank as they move. The heat spreads by radiation, and the energy of the gas and the light together holds. */
#include <math.h>
#include <mpi.h>

#include "check.h"
#include "voray_mpi.h"

enum { SIDE = 40, STEPS = 10 };
static const double DT = 0.02, VOLUME = 1.0 / (SIDE * SIDE);

typedef struct {
    double position[2], velocity[2], h, volume, opacity, capacity, temperature;
} Particle;

static int ranks;

static int owner(const Particle *particle) { return (int)(particle->position[0] * ranks) % ranks; }

static int by_owner(const void *a, const void *b) { return owner(a) - owner(b); }

/* Sends each particle to the rank of its strip, and returns how many are then here. */
static int migrate(Particle *gas, int count) {
    static Particle arrived[SIDE * SIDE];
    int sent[ranks], received[ranks], from[ranks], to[ranks], bytes = 0;
    qsort(gas, (size_t)count, sizeof *gas, by_owner);
    for (int rank = 0; rank < ranks; rank++) sent[rank] = 0;
    for (int i = 0; i < count; i++) sent[owner(gas + i)] += (int)sizeof *gas;
    MPI_Alltoall(sent, 1, MPI_INT, received, 1, MPI_INT, MPI_COMM_WORLD);
    for (int rank = 0; rank < ranks; bytes += received[rank++]) {
        from[rank] = rank ? from[rank - 1] + sent[rank - 1] : 0;
        to[rank] = bytes;
    }
    MPI_Alltoallv(gas, sent, from, MPI_BYTE, arrived, received, to, MPI_BYTE, MPI_COMM_WORLD);
    count = bytes / (int)sizeof *gas;
    for (int i = 0; i < count; i++) gas[i] = arrived[i];
    return count;
}

static double heat(const Particle *gas, int count) {
    double own = 0, all;
    for (int i = 0; i < count; i++) own += gas[i].capacity * gas[i].volume * gas[i].temperature;
    MPI_Allreduce(&own, &all, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return all;
}

int main(int argc, char **argv) {
    int provided, rank, count = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    static Particle gas[SIDE * SIDE];
    for (int i = 0; i < SIDE * SIDE; i++) {
        double x = (i % SIDE + 0.5) / SIDE, y = (i / SIDE + 0.5) / SIDE, speed = 1 + 0.3 * cos(6.283185307179586 * y);
        gas[count] = (Particle){{x, y}, {speed, 0}, 1.2 / SIDE, VOLUME, 30, 1, hypot(x - 0.5, y - 0.5) < 0.15 ? 1.5 : 0.2};
        count += owner(gas + count) == rank;
    }

    voray_solver *solver;
    check(NULL, voray_create_mpi(2, MPI_Comm_c2f(MPI_COMM_WORLD), &solver));
    check(solver, voray_set_number(solver, "light_speed", 30));
    check(solver, voray_set_number(solver, "radiation_constant", 1));
    check(solver, voray_set_box(solver, (double[]){0, 0}, (double[]){1, 1}));
    const char *faces[] = {"boundary_x_min", "boundary_x_max", "boundary_y_min", "boundary_y_max"};
    for (int face = 0; face < 4; face++) check(solver, voray_set_text(solver, faces[face], "periodic"));

    double start = heat(gas, count), work = 0, error = 0;
    for (int step = 1; step <= STEPS; step++) {
        for (int i = 0; i < count; i++) gas[i].position[0] = fmod(gas[i].position[0] + gas[i].velocity[0] * DT, 1);
        count = migrate(gas, count);
        check(solver, voray_set_field(solver, "position", gas->position, VORAY_F64, count, 2, sizeof *gas));
        check(solver, voray_set_field(solver, "velocity", gas->velocity, VORAY_F64, count, 2, sizeof *gas));
        check(solver, voray_set_field(solver, "h", &gas->h, VORAY_F64, count, 1, sizeof *gas));
        check(solver, voray_set_field(solver, "volume", &gas->volume, VORAY_F64, count, 1, sizeof *gas));
        check(solver, voray_set_field(solver, "absorption", &gas->opacity, VORAY_F64, count, 1, sizeof *gas));
        check(solver, voray_set_field(solver, "heat_capacity", &gas->capacity, VORAY_F64, count, 1, sizeof *gas));
        check(solver, voray_set_field(solver, "temperature", &gas->temperature, VORAY_F64, count, 1, sizeof *gas));
        check(solver, voray_step(solver, DT));
        check(solver, voray_get_field(solver, "new_temperature", &gas->temperature, VORAY_F64, count, 1, sizeof *gas));

        double light = number(solver, "radiation_energy");
        work += DT * number(solver, "work_power");
        error = (heat(gas, count) + light + work) / start - 1;
        if (rank == 0)
            printf("step %2d: %3.0f iterations, %.4f of the energy is light, and the total is off by %8.1e\n", step,
                   number(solver, "iterations"), light / start, error);
    }
    voray_destroy(solver);
    MPI_Finalize();
    return fabs(error) < 1e-6 ? EXIT_SUCCESS : EXIT_FAILURE;
}
