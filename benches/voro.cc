// Times voray's 3D cells, and a whole monotone step, against voro++'s cells with their faces, on one thread.
// voray's time for the cells also has its merging, spacings and search for empty space.
#include <voro++/voro++.hh>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <random>
#include <vector>

#include "../c_examples/check.h"

int main() {
    const int side = 47, count = side * side * side;
    std::mt19937 random(1);
    std::uniform_real_distribution<double> noise(0.3, 0.7);
    std::vector<double> position, h(count, 1.2);
    for (int i = 0; i < count; i++)
        for (int place : {i % side, i / side % side, i / (side * side)}) position.push_back(place + noise(random));

    double theirs = 1e9, ours = 1e9, step = 1e9, volume = 0;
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
        check(solver, voray_set_text(solver, "scheme", "monotone"));
        check(solver, voray_set_box(solver, lower, upper));
        for (auto name : {"light_speed", "radiation_constant"}) check(solver, voray_set_number(solver, name, 1));
        auto set = [&](const char *name, const std::vector<double> &values) {
            check(solver, voray_set_field(solver, name, values.data(), VORAY_F64, count, values.size() / count, 0));
        };
        // The gas of the group `hot` in phases.rs, in units of the spacing.
        const double unit = 2.0 / side;
        std::vector<double> temperature, flux, moved = position;
        for (int i = 0; i < count; i++) {
            temperature.push_back(1 + 0.5 * std::sin(6 * (unit * position[3 * i] - 1)));
            flux.push_back(std::pow(temperature[i], 4));
            moved[3 * i] += 0.25 * std::sin(0.2 * position[3 * i + 1]);
        }
        set("position", position), set("h", h), set("temperature", temperature), set("initial_scalar_flux", flux);
        set("absorption", std::vector<double>(count, 5 * unit)), set("scattering", std::vector<double>(count, 10 * unit));
        set("heat_capacity", std::vector<double>(count, 1));
        check(solver, voray_step(solver, 0.01 / unit));
        ours = std::min(ours, number(solver, "seconds_cells"));
        check(solver, voray_get_field(solver, "new_temperature", temperature.data(), VORAY_F64, count, 1, 0));
        set("position", moved), set("temperature", temperature);
        check(solver, voray_step(solver, 0.01 / unit));
        step = std::min(step, number(solver, "seconds_total"));
        voray_destroy(solver);
    }
    printf("A 3D cell takes %.1f µs in voro++. voray's takes %.2f of that, and a whole step %.2f.\n", 1e6 * theirs / count,
           ours / theirs, step / theirs);
    return std::abs(volume / (3 * count) - 1) > 1e-9;
}
