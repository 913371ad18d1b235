// Each call of the C++ wrapper, and what becomes of exceptions.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <voray.hpp>

#define EXPECT(condition) ((condition) ? void() : (std::fprintf(stderr, "line %d: %s\n", __LINE__, #condition), std::exit(1)))

struct Particle {
    char tag;
    float position[2];
    std::array<double, 2> flux;
    double h;
};

template <class Thrown, class Call> Thrown thrown_by(Call call) {
    try {
        call();
    } catch (const Thrown &thrown) {
        return thrown;
    }
    std::exit(2);
}

int main() {
    const double bath = 4 * std::acos(-1.0);
    std::vector<Particle> gas;
    for (int i = 0; i < 25; i++) gas.push_back({'g', {float(i % 5), float(i / 5)}, {9, 9}, 1.2});
    voray::Solver first(2);
    first.set_field("position", gas, &Particle::position);
    first.set_field("h", gas, &Particle::h);
    first.set_field("scattering", std::vector<float>(25, 1));
    first.set_inflow([](std::int64_t count, const double *, const voray::Direction &, double, double *intensity) {
        for (std::int64_t i = 0; i < count; i++) intensity[i] = 1;
    });

    // The callback survives a move.
    voray::Solver solver = std::move(first);
    solver.step(voray::steady);
    solver.get_field("flux", gas, &Particle::flux);
    std::array<double, 25> flux;
    std::vector<double> angular(25 * 16);
    solver.get_field("scalar_flux", flux);
    solver.get_field("angular_flux", angular, 16);
    EXPECT(std::abs(flux[7] / bath - 1) < 1e-6 && std::abs(gas[7].flux[1]) < 1e-6 && std::abs(angular[399] - 1) < 1e-6);
    EXPECT(std::abs(solver.sample("scalar_flux", {1.5, 2.5})[0] / bath - 1) < 1e-6);
    const std::vector<double> image = solver.image({2, 2, 0}, {1, 1, 0}, {0, 0, 1}, 0.5, 3, 2);
    EXPECT(image.size() == 6 && std::abs(image[5] - 1) < 1e-5);
    const std::vector<double> powers = solver.emergent({{1, 0, 0}, {3, 0, 4}});
    EXPECT(powers.size() == 2 && std::abs(powers[1] / powers[0] - 0.6) < 1e-5);

    const std::vector<char> before = solver.save_buffer();
    solver.set_progress([](const voray::Progress &) { return false; });
    EXPECT(thrown_by<voray::Error>([&] { solver.step(voray::steady); }).status() == VORAY_CANCELLED);
    solver.set_progress([](const voray::Progress &) -> bool { throw 7; });
    EXPECT(thrown_by<int>([&] { solver.step(voray::steady); }) == 7);
    solver.set_progress(nullptr);
    solver.set_inflow([](auto...) { throw 8; });
    EXPECT(thrown_by<int>([&] { solver.step(voray::steady); }) == 8);
    EXPECT(thrown_by<int>([&] { solver.refine_directions(1, 3, [](const voray::Direction &) -> bool { throw 9; }); }) == 9);
    EXPECT(solver.save_buffer() == before);

    EXPECT(std::string(thrown_by<voray::Error>([&] { solver.set("tolerence", 1e-3); }).what()).find("`tolerance`") != std::string::npos);
    EXPECT(thrown_by<voray::Error>([&] { solver.set_box({0}, {1}); }).status() == VORAY_INVALID_INPUT);
    EXPECT(thrown_by<voray::Error>([] { voray::Solver(4); }).status() == VORAY_INVALID_INPUT);

    solver.set_inflow({});
    solver.unset_box();
    solver.unset_field("scattering");
    solver.set_point_sources({2, 2}, {3});
    solver.refine_directions(1, 2, [](const voray::Direction &) { return true; });
    solver.step(voray::steady);
    EXPECT(solver.directions().second.size() == 64 && std::abs(solver.number("outflow_power") - 3) < 1e-9);
    solver.write_vtu("wrapper.vtu", "cells");
    solver.save("wrapper.voray");
    solver.load_buffer(before);
    EXPECT(solver.number("directions") == 16);
    solver.load("wrapper.voray");
    EXPECT(solver.number("directions") == 64);

    // In a black body's light, gas of any opacity comes to its temperature.
    EXPECT(thrown_by<voray::Error>([&] { solver.set_groups({0, 3}, {3}); }).status() == VORAY_INVALID_INPUT);
    solver.set_groups({0, 3}, {3, INFINITY});
    EXPECT(solver.groups().upper[0] == 3 && solver.groups().weights[1] == 1);
    const std::vector<double> shares = solver.planck_shares(1), ones(25, 1);
    solver.set_spectrum("background_intensity", shares);
    solver.set_point_sources({}, {});
    solver.set("background_intensity", 1 / bath);
    for (const char *name : {"light_speed", "radiation_constant", "angular_level"}) solver.set(name, 1);
    for (const char *name : {"absorption", "heat_capacity"}) solver.set_field(name, ones);
    solver.set_field("temperature", std::vector<double>(25, 2));
    solver.set_material([](const voray::Material &) { throw 10; });
    EXPECT(thrown_by<int>([&] { solver.step(voray::steady); }) == 10);
    solver.set_material([](const voray::Material &material) {
        EXPECT(!material.scattering && material.energy[0] == material.temperature[0]);
        for (std::int64_t i = 0; i < material.count; i++) material.absorption[i] = 1 + material.row[i] * material.temperature[i] / 25;
    });
    solver.step(voray::steady);
    solver.get_field("new_temperature", flux);
    EXPECT(std::abs(flux[7] - 1) < 1e-6 && std::abs(solver.sample("group_flux", {1.5, 2.5, 1, 1})[3] - shares[1]) < 1e-6);
}
