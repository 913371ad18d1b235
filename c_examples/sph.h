/* A small 2D SPH code: summed density with adaptive h, an ideal gas that stiffens when it is denser than rock,
 * Monaghan's viscosity, and a kick-drift-kick leapfrog. It looks at every pair, so it suits a few thousand particles. */
#ifndef SPH_H
#define SPH_H

#include <math.h>

#define PI 3.141592653589793

static const double GAMMA = 5.0 / 3.0, H_PER_SPACING = 1.5, VISCOSITY = 1.0, COURANT = 0.25;
/* Above this density, the pressure gains STIFFNESS * density * (density - ROCK_DENSITY). */
static const double ROCK_DENSITY = 1.0, STIFFNESS = 4.0;

struct particle {
    double position[2], velocity[2], mass, h;
    /* Thermal energy per mass. */
    double energy;
    double density, acceleration[2], heating;
    /* The correction for h's dependence on density. */
    double omega;
    /* What moved it in the last drift. */
    double drift[2];
    /* The velocity and energy at the time of the forces. */
    double now_velocity[2], now_energy;
};

/* Wendland's C2 kernel, which reaches 2h, and its slope over r. */
static inline double kernel(double r, double h) {
    double left = fmax(0, 1 - r / (2 * h));
    return 7 / (4 * PI * h * h) * left * left * left * left * (1 + 2 * r / h);
}

static inline double kernel_slope(double r, double h) {
    double left = fmax(0, 1 - r / (2 * h));
    return -35 / (4 * PI * h * h * h * h) * left * left * left;
}

static inline double squared_distance(const struct particle *p, const struct particle *q) {
    double x = p->position[0] - q->position[0], y = p->position[1] - q->position[1];
    return x * x + y * y;
}

/* Solves density(h) = mass (H_PER_SPACING / h)^2 for each particle, by Newton's method. */
static inline void sph_densities(struct particle *gas, int count) {
    for (struct particle *p = gas; p < gas + count; p++) {
        for (int attempt = 0;; attempt++) {
            double h = p->h, density = 0, slope = 0;
            for (const struct particle *q = gas; q < gas + count; q++) {
                if (squared_distance(p, q) >= 4 * h * h) continue;
                double r = sqrt(squared_distance(p, q));
                density += q->mass * kernel(r, h);
                slope -= q->mass * (2 * kernel(r, h) + r * r * kernel_slope(r, h)) / h;
            }
            double wanted = p->mass * pow(H_PER_SPACING / h, 2), step = (wanted - density) / (slope + 2 * wanted / h);
            p->density = density;
            p->omega = 1 + h * slope / (2 * density);
            if (fabs(step) < 1e-5 * h || attempt == 50) break;
            p->h += fmax(-0.2 * h, fmin(0.2 * h, step));
        }
    }
}

static inline double thermal_pressure(const struct particle *p) {
    return (GAMMA - 1) * p->density * fmax(p->now_energy, 0);
}

static inline double pressure(const struct particle *p) {
    return thermal_pressure(p) + STIFFNESS * p->density * fmax(0, p->density - ROCK_DENSITY);
}

static inline double sound_speed(const struct particle *p) {
    return sqrt(GAMMA * thermal_pressure(p) / p->density + STIFFNESS * p->density);
}

/* Kinetic, thermal and elastic. */
static inline double total_energy(const struct particle *p) {
    double squeeze = fmax(1, p->density / ROCK_DENSITY), speed = hypot(p->velocity[0], p->velocity[1]);
    return p->mass * (speed * speed / 2 + p->energy + STIFFNESS * ROCK_DENSITY * (squeeze - 1 - log(squeeze)));
}

/* Finds the accelerations and heating, `ahead` in time of the velocities. Returns the longest stable step. */
static inline double sph_forces(struct particle *gas, int count, double ahead) {
    double longest = INFINITY;
    for (struct particle *p = gas; p < gas + count; p++) {
        for (int a = 0; a < 2; a++) p->now_velocity[a] = p->velocity[a] + ahead * p->acceleration[a];
        p->now_energy = p->energy + ahead * p->heating;
    }
    for (struct particle *p = gas; p < gas + count; p++) {
        double fastest = 2 * sound_speed(p), weight = 1 / (p->omega * p->density * p->density);
        p->acceleration[0] = p->acceleration[1] = p->heating = 0;
        for (const struct particle *q = gas; q < gas + count; q++) {
            double reach = 2 * (p->h > q->h ? p->h : q->h), gap[2], parting = 0;
            if (q == p || squared_distance(p, q) >= reach * reach) continue;
            for (int a = 0; a < 2; a++) {
                gap[a] = p->position[a] - q->position[a];
                parting += gap[a] * (p->now_velocity[a] - q->now_velocity[a]);
            }
            double r = hypot(gap[0], gap[1]), own = kernel_slope(r, p->h), other = kernel_slope(r, q->h);
            double closing = fmax(0, -parting / r), signal = sound_speed(p) + sound_speed(q) + 3 * closing;
            double viscous = VISCOSITY * signal * closing / (p->density + q->density) * (own + other) / 2;
            double push = pressure(p) * weight * own + pressure(q) / (q->omega * q->density * q->density) * other;
            for (int a = 0; a < 2; a++) p->acceleration[a] -= q->mass * (push + viscous) * gap[a];
            p->heating += q->mass * (thermal_pressure(p) * weight * own + viscous / 2) * parting;
            fastest = fmax(fastest, signal);
        }
        longest = fmin(longest, 2 * COURANT * p->h / fastest);
    }
    return longest;
}

static inline void sph_kick(struct particle *gas, int count, double dt) {
    for (struct particle *p = gas; p < gas + count; p++) {
        for (int a = 0; a < 2; a++) p->velocity[a] += dt * p->acceleration[a];
        p->energy = fmax(0, p->energy + dt * p->heating);
    }
}

/* One leapfrog step, from forces that are up to date. */
static inline void sph_step(struct particle *gas, int count, double dt) {
    sph_kick(gas, count, dt / 2);
    for (struct particle *p = gas; p < gas + count; p++)
        for (int a = 0; a < 2; a++) p->position[a] += dt * (p->drift[a] = p->velocity[a]);
    sph_densities(gas, count);
    sph_forces(gas, count, dt / 2);
    sph_kick(gas, count, dt / 2);
}

#endif
