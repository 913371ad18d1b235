! voray inside an MPI host. Compile it after voray.f90, and link a libvoray that was built with MPI.
!
! voray_mpi.h says which calls are collective.
module voray_mpi
   use, intrinsic :: iso_c_binding
   use voray, only: voray_solver
   implicit none
   private

   public :: voray_create_mpi

   interface
      integer(c_int32_t) function c_create_mpi(dimension, communicator, solver) bind(c, name='voray_create_mpi')
         import
         integer(c_int32_t), value :: dimension, communicator
         type(c_ptr), intent(out) :: solver
      end function
   end interface

contains

   ! With mpi_f08, the communicator is comm%MPI_VAL.
   integer(c_int32_t) function voray_create_mpi(dimension, communicator, solver) result(status)
      integer, intent(in) :: dimension, communicator
      type(voray_solver), intent(out) :: solver
      solver%dimension = dimension
      status = c_create_mpi(int(dimension, c_int32_t), int(communicator, c_int32_t), solver%handle)
   end function

end module
