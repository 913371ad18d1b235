// Times voray's 3D cells against voro++'s, faces included, on one thread. voray's time also has its
// merging, spacings and search for empty space.
#include <voro++/voro++.hh>

#include <algorithm>
#include <chrono>
#include <random>
#include <vector>

#include "../c_examples/check.h"

int main() {
    const int side = 24, count = side * side * side;
    std::mt19937 random(1);
    std::uniform_real_distribution<double> noise(0.3, 0.7);
    std::vector<double> position, h(count, 1.2);
    for (int i = 0; i < count; i++)
        for (int place : {i % side, i / side % side, i / (side * side)}) position.push_back(place + noise(random));

    double theirs = 1e9, ours = 1e9, volume = 0;
    for (int round = 0; round < 3; round++) {
        auto start = std::chrono::steady_clock::now();
        const int blocks = int(side / 1.7);
        voro::container box(0, side, 0, side, 0, side, blocks, blocks, blocks, false, false, false, 8);
        for (int i = 0; i < count; i++) box.put(i, position[3 * i], position[3 * i + 1], position[3 * i + 2]);
        voro::c_loop_all loop(box);
        voro::voronoicell_neighbor cell;
        std::vector<int> neighbors;
        std::vector<double> areas, normals;
        for (bool more = loop.start(); more; more = loop.inc()) {
            if (!box.compute_cell(cell, loop)) continue;
            double x, y, z;
            cell.neighbors(neighbors), cell.face_areas(areas), cell.normals(normals), cell.centroid(x, y, z);
            volume += cell.volume();
        }
        theirs = std::min(theirs, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());

        voray_solver *solver;
        const double lower[3] = {0, 0, 0}, upper[3] = {side, side, side};
        check(nullptr, voray_create(3, &solver));
        check(solver, voray_set_number(solver, "threads", 1));
        check(solver, voray_set_box(solver, lower, upper));
        check(solver, voray_set_field(solver, "position", position.data(), VORAY_F64, count, 3, 0));
        check(solver, voray_set_field(solver, "h", h.data(), VORAY_F64, count, 1, 0));
        check(solver, voray_step(solver, INFINITY));
        ours = std::min(ours, number(solver, "seconds_cells"));
        voray_destroy(solver);
    }
    printf("A 3D cell takes %.1f µs in voray, and %.1f in voro++.\n", 1e6 * ours / count, 1e6 * theirs / count);
    return std::abs(volume / (3 * count) - 1) > 1e-9;
}
