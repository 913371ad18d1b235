// A slab in a bath, dealt out to the ranks, has the bath's flux. Bad input on one rank throws on all.
#include <mpi.h>

#include <cmath>
#include <cstring>
#include <vector>
#include <voray.hpp>

int main(int argc, char **argv) {
    int rank, ranks;
    bool sound = true, thrown = false;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    {
        voray::Solver solver(2, MPI_Comm_c2f(MPI_COMM_WORLD));
        std::vector<double> positions, flux;
        for (int i = rank; i < 100; i += ranks) positions.insert(positions.end(), {i % 10 * 1.0, i / 10 * 1.0});
        flux.assign(positions.size() / 2, 1.2);
        solver.set("threads", 1);
        solver.set("background_intensity", 1);
        solver.set_field("position", positions, 2);
        solver.set_field("h", flux);
        solver.step(voray::steady);
        solver.get_field("scalar_flux", flux);
        for (double value : flux) sound &= std::abs(value / (16 * std::atan(1)) - 1) < 1e-6;
        sound &= solver.number("particles") == 100;
        try {
            solver.sample("scalar_flux", std::vector<double>(rank == 1 ? 3 : 2));
        } catch (const voray::Error &error) {
            thrown = std::strstr(error.what(), rank == 1 ? "whole rows" : "rank 1") != nullptr;
        }
    }
    MPI_Finalize();
    return !(sound && thrown);
}
