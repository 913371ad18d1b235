#!/bin/sh
# Runs a command on a number of ranks of Open MPI, on this machine alone, even if it has fewer cores.
if [ "$(id -u)" = 0 ]; then export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1; fi
# Containers often forbid one process to read another's memory.
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl=self,vader OMPI_MCA_btl_vader_single_copy_mechanism=none OMPI_MCA_pml=ob1
if [ "$1" -gt "$(nproc)" ]; then export OMPI_MCA_mpi_yield_when_idle=1; fi
exec mpirun --timeout "${MPI_SECONDS:-900}" --oversubscribe --bind-to none -np "$@"
