! Hot gas fills a periodic box with light. With a = c = Cv = 1, the energy T + T^4 stays 2, so T falls from 2 to 1.
program relax
   use voray
   implicit none
   integer, parameter :: count = 16
   type(voray_solver) :: solver
   double precision :: xh(2, count), temperature(count)
   integer :: i, step

   xh(1, :) = [(i - 0.5d0, i=1, count)]
   xh(2, :) = 1.2d0
   temperature = 2

   call check(voray_create(1, solver))
   call check(voray_set_number(solver, 'light_speed', 1d0))
   call check(voray_set_number(solver, 'radiation_constant', 1d0))
   call check(voray_set_text(solver, 'boundary_x_min', 'periodic'))
   call check(voray_set_text(solver, 'boundary_x_max', 'periodic'))
   call check(voray_set_box(solver, [0d0], [16d0]))
   call check(voray_set_field(solver, 'position', xh(1:1, :)))
   call check(voray_set_field(solver, 'h', xh(2, :)))
   call check(voray_set_field(solver, 'absorption', spread(3d0, 1, count)))
   call check(voray_set_field(solver, 'heat_capacity', spread(1d0, 1, count)))
   do step = 1, 10
      call check(voray_set_field(solver, 'temperature', temperature))
      call check(voray_step(solver, 1d0))
      call check(voray_get_field(solver, 'new_temperature', temperature))
   end do
   call voray_destroy(solver)

   print '(a, f8.6, a)', 'T = ', temperature(1), '; the exact answer is 1'
   if (any(abs(temperature - 1) > 1d-6)) error stop

contains

   subroutine check(status)
      integer, intent(in) :: status
      if (status == VORAY_OK) return
      print *, 'voray: ', voray_last_error(solver)
      error stop
   end subroutine

end program
