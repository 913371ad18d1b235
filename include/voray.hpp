// A thin C++17 wrapper of voray.h, with RAII and exceptions. docs/reference.md lists the names that the calls take.
#ifndef VORAY_HPP
#define VORAY_HPP

#include <array>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <functional>
#include <iterator>
#include <limits>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "voray.h"
#include "voray_mpi.h"

namespace voray {

/// The `dt` that finds the steady state.
inline constexpr double steady = std::numeric_limits<double>::infinity();

/// A call failed, and changed nothing.
class Error : public std::runtime_error {
public:
    Error(voray_status status, const char *message) : std::runtime_error(message), status_(status) {}
    /// One of the `VORAY_` constants.
    voray_status status() const noexcept { return status_; }

private:
    voray_status status_;
};

using Direction = std::array<double, 3>;

/// How far a step has come. The texts last only as long as the callback.
struct Progress {
    const char *phase;
    std::int64_t iteration;
    double residual;
    const char *message;
};

/// Group g covers hν/k from `lower[g]` to `upper[g]`, and takes `weights[g]` of the emission there.
struct Groups {
    std::vector<double> lower, upper, weights;
};

/// Some rows at trial temperatures. Each opacity arrives filled from its field, in packed rows of that field's components,
/// and is null if the field is not set. `energy` is per volume, and arrives as `heat_capacity` times the temperature.
struct Material {
    std::int64_t count;
    const std::int64_t *row;
    const double *temperature;
    double *absorption, *scattering, *extinction, *energy;
};

namespace detail {

/// The number type and the width of a row, which is a number or an array of them.
template <class Row> struct Shape {
    static_assert(std::is_same_v<Row, double> || std::is_same_v<Row, float>, "a field holds double or float");
    static constexpr std::int32_t type = std::is_same_v<Row, double> ? VORAY_F64 : VORAY_F32;
    static constexpr std::int64_t width = 1;
};
template <class Number, std::size_t N> struct Shape<Number[N]> {
    static constexpr std::int32_t type = Shape<Number>::type;
    static constexpr std::int64_t width = N * Shape<Number>::width;
};
template <class Number, std::size_t N> struct Shape<std::array<Number, N>> : Shape<Number[N]> {};

template <class Rows> using Row = std::remove_cv_t<std::remove_pointer_t<decltype(std::data(std::declval<Rows &>()))>>;

template <class Rows> std::int64_t count(const Rows &rows) { return static_cast<std::int64_t>(std::size(rows)); }

/// The rows of `components` numbers in a container.
template <class Rows> std::int64_t rows_of(const Rows &values, std::int64_t components) {
    const std::int64_t numbers = count(values) * Shape<Row<Rows>>::width;
    if (components < 1 || numbers % components != 0) throw Error(VORAY_INVALID_INPUT, "the values do not make whole rows");
    return numbers / components;
}

}  // namespace detail

/// One radiation problem. It can be moved, and not copied.
class Solver {
public:
    /// Fills `intensity` at `count` packed positions on the open faces, for one direction and time.
    using Inflow = std::function<void(std::int64_t count, const double *position, const Direction &, double time, double *intensity)>;
    /// Returns false to cancel the step.
    using Observer = std::function<bool(const Progress &)>;
    /// Overwrites what depends on temperature.
    using MaterialLaw = std::function<void(const Material &)>;

    explicit Solver(int dimension) : state_(std::make_unique<State>()) { created(voray_create(dimension, &state_->handle), dimension); }

    /// Spans the MPI communicator with this Fortran handle, which needs a library built with MPI. voray_mpi.h has the rules.
    Solver(int dimension, int communicator) : state_(std::make_unique<State>()) {
        created(voray_create_mpi(dimension, communicator, &state_->handle), dimension);
    }

    /// For the C interface.
    voray_solver *handle() const noexcept { return state_ ? state_->handle : nullptr; }

    void set(const std::string &name, double value) { check(voray_set_number(handle(), name.c_str(), value)); }
    void set(const std::string &name, const std::string &value) { check(voray_set_text(handle(), name.c_str(), value.c_str())); }

    /// An option, or a statistic of the last successful step.
    double number(const std::string &name) const {
        double value = 0;
        check(voray_get_number(handle(), name.c_str(), &value));
        return value;
    }

    /// From a contiguous container of rows. One of plain numbers may be cut into rows of `components`.
    template <class Rows>
    void set_field(const std::string &name, const Rows &values, std::int64_t components = detail::Shape<detail::Row<Rows>>::width) {
        const std::int32_t type = detail::Shape<detail::Row<Rows>>::type;
        check(voray_set_field(handle(), name.c_str(), std::data(values), type, detail::rows_of(values, components), components, 0));
    }

    /// From one member of each struct, such as `&Particle::position`.
    template <class Rows, class Member, class Struct> void set_field(const std::string &name, const Rows &rows, Member Struct::*member) {
        using Shape = detail::Shape<std::remove_cv_t<Member>>;
        const void *first = std::size(rows) ? &(std::data(rows)->*member) : nullptr;
        check(voray_set_field(handle(), name.c_str(), first, Shape::type, detail::count(rows), Shape::width, sizeof *std::data(rows)));
    }

    /// Into a container that already has the right size.
    template <class Rows>
    void get_field(const std::string &name, Rows &values, std::int64_t components = detail::Shape<detail::Row<Rows>>::width) const {
        const std::int32_t type = detail::Shape<detail::Row<Rows>>::type;
        check(voray_get_field(handle(), name.c_str(), std::data(values), type, detail::rows_of(values, components), components, 0));
    }

    /// Into one member of each struct.
    template <class Rows, class Member, class Struct> void get_field(const std::string &name, Rows &rows, Member Struct::*member) const {
        using Shape = detail::Shape<Member>;
        void *first = std::size(rows) ? &(std::data(rows)->*member) : nullptr;
        check(voray_get_field(handle(), name.c_str(), first, Shape::type, detail::count(rows), Shape::width, sizeof *std::data(rows)));
    }

    void unset_field(const std::string &name) { check(voray_unset_field(handle(), name.c_str())); }

    void set_box(const std::vector<double> &lower, const std::vector<double> &upper) {
        require(points(lower) == 1 && points(upper) == 1, "each corner of the box needs one coordinate for each dimension");
        check(voray_set_box(handle(), lower.data(), upper.data()));
    }

    void unset_box() { check(voray_set_box(handle(), nullptr, nullptr)); }

    /// The positions are packed.
    void set_point_sources(const std::vector<double> &positions, const std::vector<double> &luminosities) {
        require(points(positions) == detail::count(luminosities), "each point source needs one position and one luminosity");
        check(voray_set_point_sources(handle(), points(positions), positions.data(), luminosities.data()));
    }

    /// An empty function removes it. What it throws cancels the step, and comes out of `step`.
    void set_inflow(Inflow inflow) {
        voray_inflow_fn call = [](std::int64_t count, const double *position, const double *omega, double time, double *intensity, void *user) {
            State &state = *static_cast<State *>(user);
            return state.guard([&] { return state.inflow(count, position, {omega[0], omega[1], omega[2]}, time, intensity), 0; });
        };
        check(voray_set_inflow(handle(), inflow ? call : nullptr, state_.get()));
        state_->inflow = std::move(inflow);
    }

    /// Likewise.
    void set_progress(Observer observer) {
        voray_progress_fn call = [](const char *phase, std::int64_t iteration, double residual, const char *message, void *user) {
            State &state = *static_cast<State *>(user);
            return state.guard([&] { return !state.observer({phase, iteration, residual, message}); });
        };
        check(voray_set_progress(handle(), observer ? call : nullptr, state_.get()));
        state_->observer = std::move(observer);
    }

    /// Likewise.
    void set_material(MaterialLaw material) {
        voray_material_fn call = [](std::int64_t count, const std::int64_t *row, const double *temperature, double *absorption,
                                    double *scattering, double *extinction, double *energy, void *user) {
            State &state = *static_cast<State *>(user);
            return state.guard([&] { return state.material({count, row, temperature, absorption, scattering, extinction, energy}), 0; });
        };
        check(voray_set_material(handle(), material ? call : nullptr, state_.get()));
        state_->material = std::move(material);
    }

    /// Without `weights` each is 1. No groups at all are gray.
    void set_groups(const std::vector<double> &lower, const std::vector<double> &upper, const std::vector<double> &weights = {}) {
        require(upper.size() == lower.size() && (weights.empty() || weights.size() == lower.size()),
                "each group needs one lower edge, one upper edge and, if any has one, one weight");
        check(voray_set_groups(handle(), detail::count(lower), lower.data(), upper.data(), weights.empty() ? nullptr : weights.data()));
    }

    /// Those now set. A gray solver has one.
    Groups groups() const {
        const std::vector<double> zeros(static_cast<std::size_t>(number("groups")));
        Groups groups{zeros, zeros, zeros};
        check(voray_get_groups(handle(), detail::count(zeros), groups.lower.data(), groups.upper.data(), groups.weights.data()));
        return groups;
    }

    /// No `values` remove the spectrum.
    void set_spectrum(const std::string &name, const std::vector<double> &values) {
        check(voray_set_spectrum(handle(), name.c_str(), detail::count(values), values.data()));
    }

    /// Each group's share of the light of a black body.
    std::vector<double> planck_shares(double temperature) const {
        std::vector<double> shares(static_cast<std::size_t>(number("groups")));
        check(voray_planck_shares(handle(), temperature, shares.data()));
        return shares;
    }

    void set_directions(const std::vector<Direction> &directions, const std::vector<double> &weights) {
        require(directions.size() == weights.size(), "each direction needs one weight");
        check(voray_set_directions(handle(), detail::count(weights), reinterpret_cast<const double *>(directions.data()), weights.data()));
    }

    /// The directions now set, and their weights.
    std::pair<std::vector<Direction>, std::vector<double>> directions() const {
        std::vector<double> weights(static_cast<std::size_t>(number("directions")));
        std::vector<Direction> directions(weights.size());
        check(voray_get_directions(handle(), detail::count(weights), reinterpret_cast<double *>(directions.data()), weights.data()));
        return {std::move(directions), std::move(weights)};
    }

    /// If `wanted` throws, the directions stay as they were.
    void refine_directions(int min_level, int goal_level, std::function<bool(const Direction &)> wanted) {
        voray_direction_fn call = [](const double *omega, void *user) {
            State &state = *static_cast<State *>(user);
            return state.guard([&] { return state.wanted({omega[0], omega[1], omega[2]}); });
        };
        const auto before = directions();
        state_->wanted = std::move(wanted);
        const voray_status status = voray_refine_directions(handle(), min_level, goal_level, call, state_.get());
        if (const std::exception_ptr thrown = std::exchange(state_->thrown, nullptr)) {
            set_directions(before.first, before.second);
            std::rethrow_exception(thrown);
        }
        check(status);
    }

    void step(double dt) { check(voray_step(handle(), dt)); }

    /// At packed positions. `group_flux` comes in packed rows, of one value for each group.
    std::vector<double> sample(const std::string &name, const std::vector<double> &positions) const {
        // Before a refusal here, any other ranks get one too.
        if (state_ && detail::count(positions) % state_->dimension != 0) voray_sample(handle(), name.c_str(), -1, nullptr, 1, nullptr);
        const std::int64_t width = name == "group_flux" ? static_cast<std::int64_t>(number("groups")) : 1;
        std::vector<double> values(static_cast<std::size_t>(points(positions) * width));
        check(voray_sample(handle(), name.c_str(), points(positions), positions.data(), width, values.data()));
        return values;
    }

    /// The mean intensity over square pixels, by group, row and column. Rows run along `up`, and columns along `up` x `toward`.
    std::vector<double> image(const std::array<double, 3> &centre, const Direction &toward, const Direction &up, double pixel,
                              std::int64_t columns, std::int64_t rows) const {
        // The library refuses what is larger before it writes.
        const auto room = [](std::int64_t count) { return static_cast<std::size_t>(count > 0 && count <= 16384 ? count : 1); };
        std::vector<double> values(static_cast<std::size_t>(number("groups")) * room(rows) * room(columns));
        check(voray_image(handle(), centre.data(), toward.data(), up.data(), pixel, columns, rows, values.data()));
        return values;
    }

    /// The power per steradian that leaves, by direction and group.
    std::vector<double> emergent(const std::vector<Direction> &toward) const {
        std::vector<double> values(toward.size() * static_cast<std::size_t>(number("groups")));
        check(voray_emergent(handle(), detail::count(toward), toward.empty() ? nullptr : toward.front().data(), values.data()));
        return values;
    }

    void save(const std::string &path) const { check(voray_save(handle(), path.c_str())); }
    void load(const std::string &path) { check(voray_load(handle(), path.c_str())); }

    std::vector<char> save_buffer() const {
        std::int64_t size = 0;
        check(voray_save_buffer(handle(), nullptr, 0, &size));
        std::vector<char> bytes(static_cast<std::size_t>(size));
        check(voray_save_buffer(handle(), bytes.data(), size, &size));
        return bytes;
    }

    void load_buffer(const std::vector<char> &bytes) { check(voray_load_buffer(handle(), bytes.data(), detail::count(bytes))); }

    /// `shapes` is "particles" or "cells".
    void write_vtu(const std::string &path, const std::string &shapes = "particles") const {
        check(voray_write_vtu(handle(), path.c_str(), shapes.c_str()));
    }

private:
    /// On the heap, so that the library's pointer to it outlives a move.
    struct State {
        voray_solver *handle = nullptr;
        int dimension = 1;
        Inflow inflow;
        Observer observer;
        MaterialLaw material;
        std::function<bool(const Direction &)> wanted;
        std::exception_ptr thrown;

        ~State() { voray_destroy(handle); }

        /// Keeps an exception from unwinding through the library.
        template <class Call> std::int32_t guard(Call call) noexcept {
            try {
                if (!thrown) return call();
            } catch (...) {
                thrown = std::current_exception();
            }
            return 1;
        }
    };

    void created(voray_status status, int dimension) {
        if (status != VORAY_OK) throw Error(status, voray_last_error(nullptr));
        state_->dimension = dimension;
    }

    void check(voray_status status) const {
        if (status == VORAY_OK) return;
        if (state_ && state_->thrown) std::rethrow_exception(std::exchange(state_->thrown, nullptr));
        throw Error(status, voray_last_error(handle()));
    }

    static void require(bool condition, const char *message) {
        if (!condition) throw Error(VORAY_INVALID_INPUT, message);
    }

    std::int64_t points(const std::vector<double> &positions) const { return detail::rows_of(positions, state_ ? state_->dimension : 1); }

    std::unique_ptr<State> state_;
};

}  // namespace voray

#endif
