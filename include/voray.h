/* voray: discrete-ordinates radiation transport on the particles of an SPH code.
 *
 * - Options, fields and statistics go by name; docs/reference.md lists them.
 * - A call that fails changes nothing. The library never prints, exits or keeps a pointer to an array.
 * - For a field, `count` is the number of rows and `components` the width of one; both are checked.
 *   `stride` is the bytes from one row to the next: it may be negative, and 0 means packed.
 *   A row's components are adjacent, and rows need not be aligned.
 * - Positions and box corners have `dimension` components. A direction always has 3.
 * - Callbacks run on the calling thread, and must not call into the handle that runs them.
 *
 * Generated from src/ffi/mod.rs by `make generate`. */

#ifndef VORAY_H
#define VORAY_H

#include <stdint.h>

/**
 * A field's data are `double`.
 */
#define VORAY_F64 1

/**
 * A field's data are `float`.
 */
#define VORAY_F32 2

/**
 * One radiation problem. Different handles may be used from different threads at once.
 */
typedef struct voray_solver voray_solver;

/**
 * `VORAY_OK`, or why a call failed. `voray_last_error` has the details.
 */
typedef int32_t voray_status;

/**
 * Fills `intensity` with psi at `count` packed positions on the open faces, for one direction, at the `time`
 * of the step's end. `intensity` arrives zeroed. A non-zero return cancels the step.
 */
typedef int32_t (*voray_inflow_fn)(int64_t count,
                                   const double *position,
                                   const double *direction,
                                   double time,
                                   double *intensity,
                                   void *user);

/**
 * Gives the material of `count` of the host's rows, each at a trial `temperature`. Each opacity arrives filled from its field,
 * in packed rows of that field's components, and is NULL if the field is not set. `energy` is per volume. It arrives as
 * `heat_capacity` times the temperature, and is NULL without that field. The host overwrites what depends on temperature.
 * A non-zero return cancels the step.
 */
typedef int32_t (*voray_material_fn)(int64_t count,
                                     const int64_t *row,
                                     const double *temperature,
                                     double *absorption,
                                     double *scattering,
                                     double *extinction,
                                     double *energy,
                                     void *user);

/**
 * Hears how far a step has come: after each `phase`, which is named as in the `seconds_*` statistics, and within
 * "stars" and "solve" after each source or `iteration`, with the solve's relative `residual`. Otherwise those two are 0.
 * `message` is the same as a line for a log. The texts last until it returns. A non-zero return cancels the step.
 */
typedef int32_t (*voray_progress_fn)(const char *phase,
                                     int64_t iteration,
                                     double residual,
                                     const char *message,
                                     void *user);

/**
 * Returns non-zero if the direction, a unit vector of 3 components, should be kept at the finest level.
 */
typedef int32_t (*voray_direction_fn)(const double *direction, void *user);

/**
 * Success.
 */
#define VORAY_OK 0

/**
 * An argument, option or field is wrong.
 */
#define VORAY_INVALID_INPUT 1

/**
 * The linear solve did not reach `tolerance`.
 */
#define VORAY_NOT_CONVERGED 2

/**
 * The problem does not fit in memory.
 */
#define VORAY_TOO_LARGE 3

/**
 * A file could not be read or written.
 */
#define VORAY_IO_ERROR 4

/**
 * A fault in voray itself. The handle is still usable.
 */
#define VORAY_INTERNAL_ERROR 5

/**
 * A callback asked to stop.
 */
#define VORAY_CANCELLED 6

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Makes a solver in 1, 2 or 3 dimensions. On failure `*solver` is set to NULL.
 */
voray_status voray_create(int32_t dimension, voray_solver **solver);

/**
 * Frees a solver and ends its threads. NULL is allowed.
 */
void voray_destroy(voray_solver *solver);

/**
 * The message of the last call on this handle, which is empty after a success. It lasts until the next call
 * on the handle. With NULL, it is that of this thread's last call without a handle.
 */
const char *voray_last_error(const voray_solver *solver);

/**
 * The release, as "major.minor.patch".
 */
const char *voray_version(void);

/**
 * The number in the shared library's name. New functions and names do not change it.
 */
int32_t voray_abi_version(void);

/**
 * Sets a numeric option.
 */
voray_status voray_set_number(voray_solver *solver, const char *name, double value);

/**
 * Sets a text option.
 */
voray_status voray_set_text(voray_solver *solver, const char *name, const char *value);

/**
 * Reads a numeric option, or a statistic of the last successful step.
 */
voray_status voray_get_number(voray_solver *solver, const char *name, double *value);

/**
 * Copies an input field, or one of its components such as `position_x`. Its values are checked at the next step.
 */
voray_status voray_set_field(voray_solver *solver,
                             const char *name,
                             const void *data,
                             int32_t type,
                             int64_t count,
                             int64_t components,
                             int64_t stride);

/**
 * Copies out an output of the last successful step, or an input as it was set.
 */
voray_status voray_get_field(voray_solver *solver,
                             const char *name,
                             void *data,
                             int32_t type,
                             int64_t count,
                             int64_t components,
                             int64_t stride);

/**
 * Returns an input field to its default.
 */
voray_status voray_unset_field(voray_solver *solver, const char *name);

/**
 * Fixes the box by its corners. With both NULL, each step chooses an open box around the particles.
 */
voray_status voray_set_box(voray_solver *solver, const double *lower, const double *upper);

/**
 * Sets the light that enters the open faces. NULL removes the callback.
 */
voray_status voray_set_inflow(voray_solver *solver, voray_inflow_fn inflow, void *user);

/**
 * Sets the callback that makes opacities and the gas's energy depend on temperature. NULL removes it.
 */
voray_status voray_set_material(voray_solver *solver, voray_material_fn material, void *user);

/**
 * Sets the frequency groups. Group g covers h nu / k from `lower[g]` to `upper[g]`, in the host's unit of temperature, and
 * takes `weight[g]` of the emission there. NULL weights are 1. Together the groups must cover 0 to INFINITY exactly once.
 * A `count` of 0 is gray, and the limit is 4096. The stored radiation keeps its energy.
 */
voray_status voray_set_groups(voray_solver *solver,
                              int64_t count,
                              const double *lower,
                              const double *upper,
                              const double *weight);

/**
 * Copies out the groups now set. `count` must be the statistic `groups`.
 */
voray_status voray_get_groups(voray_solver *solver,
                              int64_t count,
                              double *lower,
                              double *upper,
                              double *weight);

/**
 * Gives a field of one component, or some light, a value for each group. They multiply an opacity or `asymmetry`.
 * For light they are shares, which are scaled to sum to 1. `point_sources` may have that many for each source.
 * A `count` of 0 removes the spectrum.
 */
voray_status voray_set_spectrum(voray_solver *solver,
                                const char *name,
                                int64_t count,
                                const double *values);

/**
 * Fills `shares` with each group's share of the light of a black body. It has as many values as the statistic `groups`.
 */
voray_status voray_planck_shares(voray_solver *solver,
                                 double temperature,
                                 double *shares);

/**
 * Sets the callback that follows each step, and may cancel it. NULL removes it.
 */
voray_status voray_set_progress(voray_solver *solver, voray_progress_fn progress, void *user);

/**
 * Replaces the point sources: `count` packed positions and luminosities. In 2D they are lines, and in 1D planes.
 * Their direct light arrives at once and stores no energy. A `count` of 0 removes them.
 */
voray_status voray_set_point_sources(voray_solver *solver,
                                     int64_t count,
                                     const double *position,
                                     const double *luminosity);

/**
 * Uses the host's own directions: `count` unit vectors of 3 components, and weights whose sum stands for 4 pi.
 */
voray_status voray_set_directions(voray_solver *solver,
                                  int64_t count,
                                  const double *direction,
                                  const double *weight);

/**
 * Copies out the directions now set, and their weights. `count` must be the statistic `directions`.
 */
voray_status voray_get_directions(voray_solver *solver, int64_t count, double *direction, double *weight);

/**
 * In 2D and 3D, uses the LDFE directions of `goal_level` that are `wanted`, and as few others as `min_level` allows.
 */
voray_status voray_refine_directions(voray_solver *solver,
                                     int32_t min_level,
                                     int32_t goal_level,
                                     voray_direction_fn wanted,
                                     void *user);

/**
 * Takes one backward-Euler step. `dt = INFINITY` finds the steady state, and leaves `time` alone.
 */
voray_status voray_step(voray_solver *solver, double dt);

/**
 * Evaluates a field at `count` packed positions in the box of the last step. It is `scalar_flux`, which has 1 component,
 * or `group_flux`, which has one for each group of that step.
 */
voray_status voray_sample(voray_solver *solver,
                          const char *name,
                          int64_t count,
                          const double *position,
                          int64_t components,
                          double *value);

/**
 * Fills `intensity[group][row][column]` with what a far observer in the direction `toward` sees of the last step: the mean over square
 * pixels of side `pixel`. The middle of the image is at `centre`. Rows run along `up`, and columns along `up` x `toward`.
 * Each vector has three components, in any dimension.
 */
voray_status voray_image(voray_solver *solver,
                         const double *centre,
                         const double *toward,
                         const double *up,
                         double pixel,
                         int64_t columns,
                         int64_t rows,
                         double *intensity);

/**
 * Fills `power[direction][group]` with the power per steradian that leaves the last step's open faces, point sources included.
 * `toward` has `count` directions of three components each.
 */
voray_status voray_emergent(voray_solver *solver,
                            int64_t count,
                            const double *toward,
                            double *power);

/**
 * Writes the last step's outputs for ParaView and VisIt. `shapes` is "particles", or "cells" for their Voronoi cells.
 */
voray_status voray_write_vtu(voray_solver *solver,
                             const char *path,
                             const char *shapes);

/**
 * Writes a checkpoint: the stored radiation, the directions, the groups and the time.
 * The file is replaced whole or not at all.
 */
voray_status voray_save(voray_solver *solver, const char *path);

/**
 * Restores a checkpoint of this or any earlier release. Options, fields, callbacks and the box stay as they are.
 * So do the groups, if the solver that saved it was gray.
 */
voray_status voray_load(voray_solver *solver,
                        const char *path);

/**
 * Writes a checkpoint into `capacity` bytes of the host's, and its length into `size`.
 * With a NULL `buffer` and a `capacity` of 0, it gives only the length.
 */
voray_status voray_save_buffer(voray_solver *solver, void *buffer, int64_t capacity, int64_t *size);

/**
 * Restores a checkpoint from exactly `size` bytes, which are the same as a file's.
 */
voray_status voray_load_buffer(voray_solver *solver, const void *buffer, int64_t size);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* VORAY_H */
