! Each procedure of the Fortran module.
module callbacks
   use, intrinsic :: iso_c_binding
   use voray
   implicit none
contains
   integer(c_int32_t) function inflow(count, position, direction, time, intensity, user) bind(c)
      integer(c_int64_t), value :: count
      real(c_double), intent(in) :: position(*), direction(3)
      real(c_double), value :: time
      real(c_double), intent(inout) :: intensity(count)
      type(c_ptr), value :: user
      real(c_double), pointer :: level
      call c_f_pointer(user, level)
      intensity = level*norm2(direction)
      inflow = merge(0, 1, abs(position(3*count)) < 100 .and. time < 1)
   end function

   integer(c_int32_t) function upward(direction, user) bind(c)
      real(c_double), intent(in) :: direction(3)
      type(c_ptr), value :: user
      upward = merge(1, 0, direction(3) > 0 .and. .not. c_associated(user))
   end function

   integer(c_int32_t) function impatient(phase, iteration, residual, message, user) bind(c)
      type(c_ptr), value :: phase, message, user
      integer(c_int64_t), value :: iteration
      real(c_double), value :: residual
      character(:), allocatable :: name, line
      name = voray_text(phase)
      line = voray_text(message)
      impatient = merge(1, 0, name == 'solve' .and. iteration == 1 .and. residual > 0 .and. index(line, 'residual') > 0)
      if (c_associated(user)) impatient = 0
   end function

   integer(c_int32_t) function material(count, row, temperature, absorption, scattering, extinction, energy, user) bind(c)
      integer(c_int64_t), value :: count
      integer(c_int64_t), intent(in) :: row(count)
      real(c_double), intent(in) :: temperature(count)
      real(c_double), intent(inout) :: absorption(*), scattering(*), extinction(*), energy(*)
      type(c_ptr), value :: user
      absorption(:count) = 1 + real(row, c_double)*temperature/27
      extinction(:count) = absorption(:count) + scattering(:count)
      energy(:count) = temperature**2
      material = merge(1, 0, c_associated(user))
   end function
end module

program wrapper
   use callbacks
   implicit none
   real(c_double), parameter :: bath = 8*acos(-1d0)
   character(*), parameter :: GAS(5) = [character(13) :: 'absorption', 'scattering', 'extinction', 'temperature', 'heat_capacity']
   real(c_double), target :: level = 2
   real(c_double) :: xyzh(4, 27), results(5, 27), directions(3, 32), weights(32), number, sampled(1)
   real(c_double) :: lower(2), upper(2), weight(2), shares(2), by_group(2, 3), outflow, image(3, 2, 1), powers(1, 2)
   real(c_float) :: single(3, 27)
   integer(c_int8_t), allocatable :: bytes(:)
   character(20) :: padded = 'scalar_flux'
   type(voray_solver) :: solver
   integer :: i, j, k

   call expect(voray_create(4, solver), VORAY_INVALID_INPUT, 'dimension')
   call expect(voray_create(3, solver))
   xyzh = reshape([(((real([i, j, k], c_double), 1.2d0, i=0, 2), j=0, 2), k=0, 2)], shape(xyzh))
   call expect(voray_set_field(solver, 'position', xyzh(1:3, :)))
   call expect(voray_set_field(solver, 'h', xyzh(4, :)))
   call expect(voray_set_field(solver, 'scattering', spread(1.0_c_float, 1, 27)))
   call expect(voray_set_box(solver, [-1d0], [3d0]), VORAY_INVALID_INPUT, 'coordinate')
   call expect(voray_set_box(solver, spread(-0.5d0, 1, 3), spread(2.5d0, 1, 3)))
   call expect(voray_set_inflow(solver, inflow, c_loc(level)))
   call expect(voray_set_progress(solver, impatient))
   call expect(voray_step(solver, voray_steady()), VORAY_CANCELLED, 'progress')
   call expect(voray_set_progress(solver))
   call expect(voray_step(solver, voray_steady()))

   results = 7
   call expect(voray_get_field(solver, padded, results(5, :)))
   call expect(voray_get_field(solver, 'flux', results(2:4, :)))
   call expect(voray_get_field(solver, 'position', single))
   call expect(voray_get_field(solver, 'flux', results(2:3, :)), VORAY_INVALID_INPUT, 'components')
   call expect(voray_sample(solver, 'scalar_flux', xyzh(1:3, 5:5), sampled))
   if (any(abs([results(5, :), sampled]/bath - 1) > 1d-6) .or. any(abs(results(2:4, :)) > 1d-6)) error stop 'flux'
   if (any(abs(results(1, :) - 7) > 0) .or. any(abs(single - xyzh(1:3, :)) > 0)) error stop 'sections'
   call expect(voray_image(solver, xyzh(1:3, 14), [1d0, 1d0, 0d0], [0d0, 0d0, 1d0], 0.5d0, image))
   call expect(voray_emergent(solver, reshape([1d0, 0d0, 0d0, -2d0, 0d0, 0d0], [3, 2]), powers))
   if (any(abs(image/level - 1) > 1d-5) .or. .not. abs(powers(1, 2)/powers(1, 1) - 1) < 1d-5) error stop 'image'
   call expect(voray_emergent(solver, xyzh(1:3, 1:3), powers), VORAY_INVALID_INPUT)

   call expect(voray_save_buffer(solver, bytes))
   call expect(voray_get_directions(solver, directions, weights))
   call expect(voray_set_directions(solver, directions(:, :4), weights), VORAY_INVALID_INPUT, 'each')
   call expect(voray_refine_directions(solver, 1, 2, upward))
   call expect(voray_save(solver, 'wrapper.voray'))
   call expect(voray_load_buffer(solver, bytes))
   call expect(voray_load(solver, 'wrapper.voray'))
   call expect(voray_get_number(solver, 'directions', number))
   if (nint(number) /= 64 + 16) error stop 'directions'

   call expect(voray_set_directions(solver, directions, weights))
   call expect(voray_set_inflow(solver))
   call expect(voray_set_box(solver))
   call expect(voray_unset_field(solver, 'scattering'))
   call expect(voray_set_point_sources(solver, xyzh(1:3, 1:2), [1d0, 2d0]))
   call expect(voray_step(solver, voray_steady()))
   call expect(voray_get_number(solver, 'outflow_power', outflow))
   call expect(voray_write_vtu(solver, 'wrapper.vtu', 'particles'))

   ! In a black body's light, gas of any opacity comes to its temperature.
   call expect(voray_set_groups(solver, [0d0, 3d0], [3d0]), VORAY_INVALID_INPUT, 'each group')
   call expect(voray_set_groups(solver, [0d0, 3d0], [3d0, voray_steady()]))
   call expect(voray_get_groups(solver, lower, upper, weight))
   if (any(abs([lower(2), upper(1), 3*weight] - 3) > 0)) error stop 'groups'
   call expect(voray_planck_shares(solver, 1d0, shares(:1)), VORAY_INVALID_INPUT, 'each group')
   call expect(voray_planck_shares(solver, 1d0, shares))
   call expect(voray_set_spectrum(solver, 'background_intensity', shares))
   call expect(voray_set_spectrum(solver, 'point_sources', spread(shares, 2, 2)))
   call expect(voray_set_spectrum(solver, 'point_sources'))
   call expect(voray_step(solver, voray_steady()), VORAY_INVALID_INPUT, 'no spectrum')
   call expect(voray_set_point_sources(solver, xyzh(1:3, 1:0), shares(1:0)))
   call expect(voray_set_number(solver, 'background_intensity', 2/bath))
   call expect(voray_set_number(solver, 'light_speed', 1d0))
   call expect(voray_set_number(solver, 'radiation_constant', 1d0))
   do i = 1, size(GAS)
      call expect(voray_set_field(solver, GAS(i), xyzh(4, :)))
   end do
   call expect(voray_set_material(solver, material, c_loc(level)))
   call expect(voray_step(solver, voray_steady()), VORAY_CANCELLED, 'material')
   call expect(voray_set_material(solver, material))
   call expect(voray_step(solver, voray_steady()))
   call expect(voray_get_field(solver, 'new_temperature', results(1, :)))
   call expect(voray_sample(solver, 'group_flux', xyzh(1:3, 4:6), by_group))
   if (any(abs(results(1, :) - 1) > 1d-6) .or. any(abs(by_group - spread(shares, 2, 3)) > 1d-6)) error stop 'bath'
   call expect(voray_set_material(solver))
   call voray_destroy(solver)
   i = voray_abi_version()
   if (abs(outflow - 3) > 1d-9 .or. i /= 1) error stop 'outflow'
   if (index(voray_version(), '.') == 0) error stop 'version'

contains

   subroutine expect(status, failure, words)
      integer(c_int32_t), intent(in) :: status
      integer(c_int32_t), intent(in), optional :: failure
      character(*), intent(in), optional :: words
      character(:), allocatable :: message
      message = voray_last_error(solver)
      if (present(failure)) then
         if (status == failure .and. index(message, words) > 0) return
      else if (status == VORAY_OK) then
         return
      end if
      print *, status, message
      error stop
   end subroutine

end program
