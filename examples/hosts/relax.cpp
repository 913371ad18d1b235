// Hot gas fills a periodic box with light. With a = c = Cv = 1, the energy T + T^4 stays 2, so T falls from 2 to 1.
#include <cmath>
#include <cstdio>
#include <vector>
#include <voray.hpp>

struct Particle {
    double x, h, opacity, capacity, temperature;
};

int main() {
    std::vector<Particle> gas;
    for (int i = 0; i < 16; i++) gas.push_back({i + 0.5, 1.2, 3, 1, 2});

    voray::Solver solver(1);
    solver.set("light_speed", 1);
    solver.set("radiation_constant", 1);
    solver.set("boundary_x_min", "periodic");
    solver.set("boundary_x_max", "periodic");
    solver.set_box({0}, {16});
    solver.set_field("position", gas, &Particle::x);
    solver.set_field("h", gas, &Particle::h);
    solver.set_field("absorption", gas, &Particle::opacity);
    solver.set_field("heat_capacity", gas, &Particle::capacity);
    for (int step = 0; step < 10; step++) {
        solver.set_field("temperature", gas, &Particle::temperature);
        solver.step(1);
        solver.get_field("new_temperature", gas, &Particle::temperature);
    }

    std::printf("T = %.6f; the exact answer is 1\n", gas[0].temperature);
    return std::abs(gas[0].temperature - 1) > 1e-6;
}
