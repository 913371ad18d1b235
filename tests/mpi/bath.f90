! A slab in a bath, dealt out to the ranks, has the bath's flux. Bad input on one rank is an error on all.
program bath
   use mpi_f08
   use voray
   use voray_mpi
   implicit none
   type(voray_solver) :: solver
   double precision, allocatable :: x(:), flux(:)
   double precision :: particles, value(1)
   integer :: rank, ranks, i

   call MPI_Init()
   call MPI_Comm_rank(MPI_COMM_WORLD, rank)
   call MPI_Comm_size(MPI_COMM_WORLD, ranks)
   allocate (x, source=[(dble(i), i=rank, 59, ranks)])
   allocate (flux(size(x)))

   call check(voray_create_mpi(1, MPI_COMM_WORLD%MPI_VAL, solver))
   call check(voray_set_number(solver, 'threads', 1d0))
   call check(voray_set_number(solver, 'background_intensity', 1d0))
   call check(voray_set_field(solver, 'position', x))
   call check(voray_set_field(solver, 'h', spread(1.2d0, 1, size(x))))
   call check(voray_step(solver, voray_steady()))
   call check(voray_get_field(solver, 'scalar_flux', flux))
   call check(voray_get_number(solver, 'particles', particles))
   if (any(abs(flux/(16*atan(1d0)) - 1) > 1d-6) .or. nint(particles) /= 60) error stop
   if (voray_sample(solver, 'scalar_flux', spread([1d0], 2, 1 + rank), value) /= VORAY_INVALID_INPUT) error stop
   call voray_destroy(solver)
   call MPI_Finalize()

contains

   subroutine check(status)
      integer, intent(in) :: status
      if (status == VORAY_OK) return
      print *, 'voray: ', voray_last_error(solver)
      error stop
   end subroutine

end program
