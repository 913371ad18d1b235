/* voray inside an MPI host. The library must have been built with MPI (`make MPI=1`). docs/parallel.md has the details.
 *
 * Each rank sets the fields of the particles that it owns, in any distribution, and reads their results.
 * Particles may change rank between steps, and a rank may have none. Fields stay as they were set, so a rank that
 * loses its last particle must set `position` with a count of 0. It need set no other field.
 *
 * These calls are collective. All ranks make them in the same order, and all get the same status and message:
 *
 *   voray_create_mpi
 *   voray_step                            needs the same dt, options (but `threads` and `memory_limit`), box,
 *                                         directions, point sources and choice of fields on every rank
 *   voray_sample                          each rank gives positions of its own, or none
 *   voray_image, voray_emergent           need the same arguments on every rank, and all get the whole result
 *   voray_get_field                       only of `star_depth`, `escape_depth` and `eddington_tensor`
 *   voray_save, voray_load                rank 0 writes or reads one file, by its own `path`
 *   voray_save_buffer, voray_load_buffer  rank 0's buffer holds the checkpoint; the others' size is 0
 *   voray_write_vtu                       rank 0 writes one file
 *
 * All others are local, and so are their errors. Statistics describe the whole problem, and are the same on all ranks.
 * Once any rank has called voray_destroy, the collective calls of the others fail.
 * A rank's inflow callback may be asked about any place on the open faces.
 *
 * Only the calling thread calls MPI, so MPI_THREAD_FUNNELED is enough for calls from the main thread.
 * voray never initializes or finalizes it. */
#ifndef VORAY_MPI_H
#define VORAY_MPI_H

#include "voray.h"

#ifdef __cplusplus
extern "C" {
#endif

/* As voray_create, for a solver that spans a communicator. It works on a duplicate, so the host may free its own.
 * `communicator` is the Fortran handle, such as MPI_Comm_c2f(MPI_COMM_WORLD). */
voray_status voray_create_mpi(int32_t dimension, int32_t communicator, voray_solver **solver);

#ifdef __cplusplus
}
#endif

#endif
