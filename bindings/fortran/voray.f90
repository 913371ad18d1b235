! The Fortran 2008 interface of voray. Compile it with the host, and link libvoray.
!
! Every procedure has the name and the meaning of the one in voray.h, but takes Fortran strings and arrays, from which it
! finds the counts. A field is values(rows) or values(components, rows), of either precision, and may be any section.
! Trailing blanks of a string are ignored. Most procedures are functions that return a status.
module voray
   use, intrinsic :: iso_c_binding
   implicit none
   private

   integer(c_int32_t), parameter, public :: VORAY_OK = 0, VORAY_INVALID_INPUT = 1, VORAY_NOT_CONVERGED = 2, &
      VORAY_TOO_LARGE = 3, VORAY_IO_ERROR = 4, VORAY_INTERNAL_ERROR = 5, VORAY_CANCELLED = 6
   integer(c_int32_t), parameter :: VORAY_F64 = 1, VORAY_F32 = 2
   ! The refusals that the wrapper makes itself, by their place in REFUSALS.
   character(*), parameter :: REFUSALS(3) = [character(80) :: &
      'the arrays do not have one entry for each position or direction', &
      'a position needs one coordinate for each dimension, and a direction 3', &
      'the arrays do not have one entry for each group']

   type, public :: voray_solver
      type(c_ptr) :: handle = c_null_ptr
      integer :: dimension = 0
      integer, private :: refusal = 0
   end type

   public :: voray_create, voray_destroy, voray_last_error, voray_version, voray_abi_version, voray_steady
   public :: voray_set_number, voray_set_text, voray_get_number, voray_set_field, voray_get_field, voray_unset_field
   public :: voray_set_box, voray_set_inflow, voray_set_progress, voray_set_point_sources
   public :: voray_set_directions, voray_get_directions, voray_refine_directions, voray_step, voray_sample
   public :: voray_image, voray_emergent
   public :: voray_save, voray_load, voray_save_buffer, voray_load_buffer, voray_write_vtu
   public :: voray_set_groups, voray_get_groups, voray_set_spectrum, voray_planck_shares, voray_set_material
   public :: voray_inflow_fn, voray_direction_fn, voray_progress_fn, voray_material_fn, voray_text

   interface voray_set_field
      module procedure set_double_1, set_double_2, set_float_1, set_float_2
   end interface

   interface voray_get_field
      module procedure get_double_1, get_double_2, get_float_1, get_float_2
   end interface

   interface voray_set_spectrum
      module procedure set_spectrum_1, set_spectrum_2
   end interface

   interface voray_sample
      module procedure sample_1, sample_2
   end interface

   abstract interface
      integer(c_int32_t) function voray_inflow_fn(count, position, direction, time, intensity, user) bind(c)
         import
         integer(c_int64_t), value :: count
         real(c_double), intent(in) :: position(*), direction(3)
         real(c_double), value :: time
         real(c_double), intent(inout) :: intensity(count)
         type(c_ptr), value :: user
      end function

      integer(c_int32_t) function voray_direction_fn(direction, user) bind(c)
         import
         real(c_double), intent(in) :: direction(3)
         type(c_ptr), value :: user
      end function

      ! voray_text turns `phase` and `message` into strings.
      integer(c_int32_t) function voray_progress_fn(phase, iteration, residual, message, user) bind(c)
         import
         type(c_ptr), value :: phase, message, user
         integer(c_int64_t), value :: iteration
         real(c_double), value :: residual
      end function

      ! `row` counts from 0. An opacity has its field's components for one row after another.
      ! One whose field is not set must not be touched, nor `energy` without `heat_capacity`.
      integer(c_int32_t) function voray_material_fn(count, row, temperature, absorption, scattering, extinction, energy, &
         user) bind(c)
         import
         integer(c_int64_t), value :: count
         integer(c_int64_t), intent(in) :: row(count)
         real(c_double), intent(in) :: temperature(count)
         real(c_double), intent(inout) :: absorption(*), scattering(*), extinction(*), energy(*)
         type(c_ptr), value :: user
      end function
   end interface

   interface
      integer(c_int32_t) function c_create(dimension, solver) bind(c, name='voray_create')
         import
         integer(c_int32_t), value :: dimension
         type(c_ptr), intent(out) :: solver
      end function
      subroutine c_destroy(solver) bind(c, name='voray_destroy')
         import
         type(c_ptr), value :: solver
      end subroutine
      type(c_ptr) function c_last_error(solver) bind(c, name='voray_last_error')
         import
         type(c_ptr), value :: solver
      end function
      type(c_ptr) function c_version() bind(c, name='voray_version')
         import
      end function
      integer(c_int32_t) function c_abi_version() bind(c, name='voray_abi_version')
         import
      end function
      integer(c_int32_t) function c_set_number(solver, name, number) bind(c, name='voray_set_number')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: name(*)
         real(c_double), value :: number
      end function
      integer(c_int32_t) function c_set_text(solver, name, text) bind(c, name='voray_set_text')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: name(*), text(*)
      end function
      integer(c_int32_t) function c_get_number(solver, name, number) bind(c, name='voray_get_number')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: name(*)
         real(c_double), intent(out) :: number
      end function
      integer(c_int32_t) function c_set_field(solver, name, data, precision, count, components, stride) &
         bind(c, name='voray_set_field')
         import
         type(c_ptr), value :: solver, data
         character(kind=c_char), intent(in) :: name(*)
         integer(c_int32_t), value :: precision
         integer(c_int64_t), value :: count, components, stride
      end function
      integer(c_int32_t) function c_get_field(solver, name, data, precision, count, components, stride) &
         bind(c, name='voray_get_field')
         import
         type(c_ptr), value :: solver, data
         character(kind=c_char), intent(in) :: name(*)
         integer(c_int32_t), value :: precision
         integer(c_int64_t), value :: count, components, stride
      end function
      integer(c_int32_t) function c_unset_field(solver, name) bind(c, name='voray_unset_field')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: name(*)
      end function
      integer(c_int32_t) function c_set_box(solver, lower, upper) bind(c, name='voray_set_box')
         import
         type(c_ptr), value :: solver, lower, upper
      end function
      integer(c_int32_t) function c_set_inflow(solver, callback, user) bind(c, name='voray_set_inflow')
         import
         type(c_ptr), value :: solver, user
         type(c_funptr), value :: callback
      end function
      integer(c_int32_t) function c_set_progress(solver, callback, user) bind(c, name='voray_set_progress')
         import
         type(c_ptr), value :: solver, user
         type(c_funptr), value :: callback
      end function
      integer(c_int32_t) function c_set_material(solver, callback, user) bind(c, name='voray_set_material')
         import
         type(c_ptr), value :: solver, user
         type(c_funptr), value :: callback
      end function
      integer(c_int32_t) function c_set_groups(solver, count, lower, upper, weight) bind(c, name='voray_set_groups')
         import
         type(c_ptr), value :: solver
         integer(c_int64_t), value :: count
         real(c_double), intent(in) :: lower(*), upper(*), weight(*)
      end function
      integer(c_int32_t) function c_get_groups(solver, count, lower, upper, weight) bind(c, name='voray_get_groups')
         import
         type(c_ptr), value :: solver
         integer(c_int64_t), value :: count
         real(c_double), intent(inout) :: lower(*), upper(*), weight(*)
      end function
      integer(c_int32_t) function c_set_spectrum(solver, name, count, values) bind(c, name='voray_set_spectrum')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: name(*)
         integer(c_int64_t), value :: count
         real(c_double), intent(in) :: values(*)
      end function
      integer(c_int32_t) function c_planck_shares(solver, temperature, shares) bind(c, name='voray_planck_shares')
         import
         type(c_ptr), value :: solver
         real(c_double), value :: temperature
         real(c_double), intent(inout) :: shares(*)
      end function
      integer(c_int32_t) function c_set_point_sources(solver, count, position, luminosity) &
         bind(c, name='voray_set_point_sources')
         import
         type(c_ptr), value :: solver
         integer(c_int64_t), value :: count
         real(c_double), intent(in) :: position(*), luminosity(*)
      end function
      integer(c_int32_t) function c_set_directions(solver, count, direction, weight) bind(c, name='voray_set_directions')
         import
         type(c_ptr), value :: solver
         integer(c_int64_t), value :: count
         real(c_double), intent(in) :: direction(*), weight(*)
      end function
      integer(c_int32_t) function c_get_directions(solver, count, direction, weight) bind(c, name='voray_get_directions')
         import
         type(c_ptr), value :: solver
         integer(c_int64_t), value :: count
         real(c_double), intent(inout) :: direction(*), weight(*)
      end function
      integer(c_int32_t) function c_refine_directions(solver, min_level, goal_level, callback, user) &
         bind(c, name='voray_refine_directions')
         import
         type(c_ptr), value :: solver, user
         integer(c_int32_t), value :: min_level, goal_level
         type(c_funptr), value :: callback
      end function
      integer(c_int32_t) function c_step(solver, dt) bind(c, name='voray_step')
         import
         type(c_ptr), value :: solver
         real(c_double), value :: dt
      end function
      integer(c_int32_t) function c_sample(solver, name, count, position, components, values) bind(c, name='voray_sample')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: name(*)
         integer(c_int64_t), value :: count, components
         real(c_double), intent(in) :: position(*)
         real(c_double), intent(inout) :: values(*)
      end function
      integer(c_int32_t) function c_image(solver, centre, toward, up, pixel, columns, rows, intensity) &
         bind(c, name='voray_image')
         import
         type(c_ptr), value :: solver
         real(c_double), intent(in) :: centre(3), toward(3), up(3)
         real(c_double), value :: pixel
         integer(c_int64_t), value :: columns, rows
         real(c_double), intent(inout) :: intensity(*)
      end function
      integer(c_int32_t) function c_emergent(solver, count, toward, power) bind(c, name='voray_emergent')
         import
         type(c_ptr), value :: solver
         integer(c_int64_t), value :: count
         real(c_double), intent(in) :: toward(*)
         real(c_double), intent(inout) :: power(*)
      end function
      integer(c_int32_t) function c_save(solver, path) bind(c, name='voray_save')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: path(*)
      end function
      integer(c_int32_t) function c_load(solver, path) bind(c, name='voray_load')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: path(*)
      end function
      integer(c_int32_t) function c_save_buffer(solver, buffer, capacity, length) bind(c, name='voray_save_buffer')
         import
         type(c_ptr), value :: solver, buffer
         integer(c_int64_t), value :: capacity
         integer(c_int64_t), intent(out) :: length
      end function
      integer(c_int32_t) function c_load_buffer(solver, buffer, length) bind(c, name='voray_load_buffer')
         import
         type(c_ptr), value :: solver, buffer
         integer(c_int64_t), value :: length
      end function
      integer(c_int32_t) function c_write_vtu(solver, path, shapes) bind(c, name='voray_write_vtu')
         import
         type(c_ptr), value :: solver
         character(kind=c_char), intent(in) :: path(*), shapes(*)
      end function
   end interface

contains

   ! A C string as a Fortran one.
   function voray_text(pointer) result(text)
      type(c_ptr), intent(in) :: pointer
      character(:), allocatable :: text
      character(kind=c_char), pointer :: letters(:)
      integer :: length, k
      call c_f_pointer(pointer, letters, [huge(length)])
      length = 0
      do while (letters(length + 1) /= c_null_char)
         length = length + 1
      end do
      allocate (character(length) :: text)
      do k = 1, length
         text(k:k) = letters(k)
      end do
   end function

   ! The dt that finds the steady state.
   real(c_double) function voray_steady()
      use, intrinsic :: ieee_arithmetic, only: ieee_value, ieee_positive_inf
      voray_steady = ieee_value(1.0_c_double, ieee_positive_inf)
   end function

   pure function ended(text)
      character(*), intent(in) :: text
      character(kind=c_char, len=len_trim(text) + 1) :: ended
      ended = trim(text)//c_null_char
   end function

   ! The handle, for a call that makes its own message.
   type(c_ptr) function fresh(solver)
      type(voray_solver), intent(inout) :: solver
      solver%refusal = 0
      fresh = solver%handle
   end function

   ! Whether the arrays' shapes are wrong. The C interface cannot see them.
   logical function refused(solver, counts_agree, widths_agree, status)
      type(voray_solver), intent(inout) :: solver
      logical, intent(in) :: counts_agree, widths_agree
      integer(c_int32_t), intent(out) :: status
      solver%refusal = merge(merge(0, 1, counts_agree), 2, widths_agree)
      refused = solver%refusal > 0
      status = VORAY_INVALID_INPUT
   end function

   ! Whether some arrays' `lengths` are not all `count`, the number of groups.
   logical function refused_groups(solver, lengths, count, status)
      type(voray_solver), intent(inout) :: solver
      integer, intent(in) :: lengths(:), count
      integer(c_int32_t), intent(out) :: status
      refused_groups = any(lengths /= count)
      solver%refusal = merge(3, 0, refused_groups)
      status = VORAY_INVALID_INPUT
   end function

   type(c_ptr) function or_null(user)
      type(c_ptr), intent(in), optional :: user
      or_null = c_null_ptr
      if (present(user)) or_null = user
   end function

   integer(c_int32_t) function voray_create(dimension, solver) result(status)
      integer, intent(in) :: dimension
      type(voray_solver), intent(out) :: solver
      solver%dimension = dimension
      status = c_create(int(dimension, c_int32_t), solver%handle)
   end function

   subroutine voray_destroy(solver)
      type(voray_solver), intent(inout) :: solver
      call c_destroy(solver%handle)
      solver = voray_solver()
   end subroutine

   function voray_last_error(solver) result(text)
      type(voray_solver), intent(in) :: solver
      character(:), allocatable :: text
      text = voray_text(c_last_error(solver%handle))
      if (solver%refusal > 0) text = trim(REFUSALS(solver%refusal))
   end function

   function voray_version() result(text)
      character(:), allocatable :: text
      text = voray_text(c_version())
   end function

   integer(c_int32_t) function voray_abi_version()
      voray_abi_version = c_abi_version()
   end function

   integer(c_int32_t) function voray_set_number(solver, name, number) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in) :: number
      status = c_set_number(fresh(solver), ended(name), number)
   end function

   integer(c_int32_t) function voray_set_text(solver, name, text) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name, text
      status = c_set_text(fresh(solver), ended(name), ended(text))
   end function

   integer(c_int32_t) function voray_get_number(solver, name, number) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(out) :: number
      status = c_get_number(fresh(solver), ended(name), number)
   end function

   ! A section is packed into a copy, whose spare row gives even an empty field an address.
   integer(c_int32_t) function set_double_1(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in) :: values(:)
      real(c_double), allocatable, target :: packed(:)
      allocate (packed(size(values, kind=c_int64_t) + 1))
      packed(:size(values, kind=c_int64_t)) = values
      status = c_set_field(fresh(solver), ended(name), c_loc(packed), VORAY_F64, &
         size(values, kind=c_int64_t), 1_c_int64_t, 0_c_int64_t)
   end function

   integer(c_int32_t) function set_double_2(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in) :: values(:, :)
      real(c_double), allocatable, target :: packed(:, :)
      allocate (packed(size(values, 1), size(values, 2, c_int64_t) + 1))
      packed(:, :size(values, 2, c_int64_t)) = values
      status = c_set_field(fresh(solver), ended(name), c_loc(packed), VORAY_F64, &
         size(values, 2, c_int64_t), size(values, 1, c_int64_t), 0_c_int64_t)
   end function

   integer(c_int32_t) function set_float_1(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_float), intent(in) :: values(:)
      real(c_float), allocatable, target :: packed(:)
      allocate (packed(size(values, kind=c_int64_t) + 1))
      packed(:size(values, kind=c_int64_t)) = values
      status = c_set_field(fresh(solver), ended(name), c_loc(packed), VORAY_F32, &
         size(values, kind=c_int64_t), 1_c_int64_t, 0_c_int64_t)
   end function

   integer(c_int32_t) function set_float_2(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_float), intent(in) :: values(:, :)
      real(c_float), allocatable, target :: packed(:, :)
      allocate (packed(size(values, 1), size(values, 2, c_int64_t) + 1))
      packed(:, :size(values, 2, c_int64_t)) = values
      status = c_set_field(fresh(solver), ended(name), c_loc(packed), VORAY_F32, &
         size(values, 2, c_int64_t), size(values, 1, c_int64_t), 0_c_int64_t)
   end function

   integer(c_int32_t) function get_double_1(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(inout) :: values(:)
      real(c_double), allocatable, target :: packed(:)
      allocate (packed(size(values, kind=c_int64_t) + 1))
      status = c_get_field(fresh(solver), ended(name), c_loc(packed), VORAY_F64, &
         size(values, kind=c_int64_t), 1_c_int64_t, 0_c_int64_t)
      if (status == VORAY_OK) values = packed(:size(values, kind=c_int64_t))
   end function

   integer(c_int32_t) function get_double_2(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(inout) :: values(:, :)
      real(c_double), allocatable, target :: packed(:, :)
      allocate (packed(size(values, 1), size(values, 2, c_int64_t) + 1))
      status = c_get_field(fresh(solver), ended(name), c_loc(packed), VORAY_F64, &
         size(values, 2, c_int64_t), size(values, 1, c_int64_t), 0_c_int64_t)
      if (status == VORAY_OK) values = packed(:, :size(values, 2, c_int64_t))
   end function

   integer(c_int32_t) function get_float_1(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_float), intent(inout) :: values(:)
      real(c_float), allocatable, target :: packed(:)
      allocate (packed(size(values, kind=c_int64_t) + 1))
      status = c_get_field(fresh(solver), ended(name), c_loc(packed), VORAY_F32, &
         size(values, kind=c_int64_t), 1_c_int64_t, 0_c_int64_t)
      if (status == VORAY_OK) values = packed(:size(values, kind=c_int64_t))
   end function

   integer(c_int32_t) function get_float_2(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_float), intent(inout) :: values(:, :)
      real(c_float), allocatable, target :: packed(:, :)
      allocate (packed(size(values, 1), size(values, 2, c_int64_t) + 1))
      status = c_get_field(fresh(solver), ended(name), c_loc(packed), VORAY_F32, &
         size(values, 2, c_int64_t), size(values, 1, c_int64_t), 0_c_int64_t)
      if (status == VORAY_OK) values = packed(:, :size(values, 2, c_int64_t))
   end function

   integer(c_int32_t) function voray_unset_field(solver, name) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      status = c_unset_field(fresh(solver), ended(name))
   end function

   ! Without the corners, each step chooses a box.
   integer(c_int32_t) function voray_set_box(solver, lower, upper) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in), optional :: lower(:), upper(:)
      real(c_double), target :: corners(3, 2)
      if (.not. (present(lower) .or. present(upper))) then
         status = c_set_box(fresh(solver), c_null_ptr, c_null_ptr)
      else if (.not. refused(solver, present(lower) .and. present(upper), .true., status)) then
         if (refused(solver, .true., all([size(lower), size(upper)] == solver%dimension) .and. size(lower) <= 3, status)) return
         corners(:size(lower), 1) = lower
         corners(:size(upper), 2) = upper
         status = c_set_box(solver%handle, c_loc(corners(1, 1)), c_loc(corners(1, 2)))
      end if
   end function

   ! Without a callback, it removes the one that was set.
   integer(c_int32_t) function voray_set_inflow(solver, callback, user) result(status)
      type(voray_solver), intent(inout) :: solver
      procedure(voray_inflow_fn), optional :: callback
      type(c_ptr), intent(in), optional :: user
      type(c_funptr) :: address
      address = c_null_funptr
      if (present(callback)) address = c_funloc(callback)
      status = c_set_inflow(fresh(solver), address, or_null(user))
   end function

   ! Without a callback, it removes the one that was set.
   integer(c_int32_t) function voray_set_progress(solver, callback, user) result(status)
      type(voray_solver), intent(inout) :: solver
      procedure(voray_progress_fn), optional :: callback
      type(c_ptr), intent(in), optional :: user
      type(c_funptr) :: address
      address = c_null_funptr
      if (present(callback)) address = c_funloc(callback)
      status = c_set_progress(fresh(solver), address, or_null(user))
   end function

   ! Without a callback, it removes the one that was set.
   integer(c_int32_t) function voray_set_material(solver, callback, user) result(status)
      type(voray_solver), intent(inout) :: solver
      procedure(voray_material_fn), optional :: callback
      type(c_ptr), intent(in), optional :: user
      type(c_funptr) :: address
      address = c_null_funptr
      if (present(callback)) address = c_funloc(callback)
      status = c_set_material(fresh(solver), address, or_null(user))
   end function

   ! Without `weight` each is 1. Empty arrays are gray. The last upper edge is infinite, as voray_steady() is.
   integer(c_int32_t) function voray_set_groups(solver, lower, upper, weight) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: lower(:), upper(:)
      real(c_double), intent(in), optional :: weight(:)
      real(c_double), allocatable :: weights(:)
      if (present(weight)) then
         allocate (weights, source=weight)
      else
         allocate (weights(size(lower)), source=1.0_c_double)
      end if
      if (refused_groups(solver, [size(upper), size(weights)], size(lower), status)) return
      status = c_set_groups(solver%handle, size(lower, kind=c_int64_t), lower, upper, weights)
   end function

   integer(c_int32_t) function voray_get_groups(solver, lower, upper, weight) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(inout) :: lower(:), upper(:), weight(:)
      if (refused_groups(solver, [size(upper), size(weight)], size(lower), status)) return
      status = c_get_groups(solver%handle, size(lower, kind=c_int64_t), lower, upper, weight)
   end function

   ! Without values, it removes the spectrum.
   integer(c_int32_t) function set_spectrum_1(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in), optional :: values(:)
      if (present(values)) then
         status = c_set_spectrum(fresh(solver), ended(name), size(values, kind=c_int64_t), values)
      else
         status = c_set_spectrum(fresh(solver), ended(name), 0_c_int64_t, [0.0_c_double])
      end if
   end function

   ! The spectrum of the point sources may be values(groups, sources).
   integer(c_int32_t) function set_spectrum_2(solver, name, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in) :: values(:, :)
      real(c_double) :: groups
      status = voray_get_number(solver, 'groups', groups)
      if (status /= VORAY_OK) return
      if (refused_groups(solver, [size(values, 1)], nint(groups), status)) return
      status = c_set_spectrum(solver%handle, ended(name), size(values, kind=c_int64_t), values)
   end function

   integer(c_int32_t) function voray_planck_shares(solver, temperature, shares) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: temperature
      real(c_double), intent(inout) :: shares(:)
      real(c_double) :: groups
      status = voray_get_number(solver, 'groups', groups)
      if (status /= VORAY_OK) return
      if (refused_groups(solver, [size(shares)], nint(groups), status)) return
      status = c_planck_shares(solver%handle, temperature, shares)
   end function

   integer(c_int32_t) function voray_set_point_sources(solver, position, luminosity) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: position(:, :), luminosity(:)
      if (refused(solver, size(position, 2) == size(luminosity), size(position, 1) == solver%dimension, status)) return
      status = c_set_point_sources(solver%handle, size(luminosity, kind=c_int64_t), position, luminosity)
   end function

   integer(c_int32_t) function voray_set_directions(solver, direction, weight) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: direction(:, :), weight(:)
      if (refused(solver, size(direction, 2) == size(weight), size(direction, 1) == 3, status)) return
      status = c_set_directions(solver%handle, size(weight, kind=c_int64_t), direction, weight)
   end function

   integer(c_int32_t) function voray_get_directions(solver, direction, weight) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(inout) :: direction(:, :), weight(:)
      if (refused(solver, size(direction, 2) == size(weight), size(direction, 1) == 3, status)) return
      status = c_get_directions(solver%handle, size(weight, kind=c_int64_t), direction, weight)
   end function

   integer(c_int32_t) function voray_refine_directions(solver, min_level, goal_level, wanted, user) result(status)
      type(voray_solver), intent(inout) :: solver
      integer, intent(in) :: min_level, goal_level
      procedure(voray_direction_fn) :: wanted
      type(c_ptr), intent(in), optional :: user
      status = c_refine_directions(fresh(solver), int(min_level, c_int32_t), int(goal_level, c_int32_t), &
         c_funloc(wanted), or_null(user))
   end function

   integer(c_int32_t) function voray_step(solver, dt) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: dt
      status = c_step(fresh(solver), dt)
   end function

   integer(c_int32_t) function sample_1(solver, name, position, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in) :: position(:, :)
      real(c_double), intent(inout) :: values(:)
      integer(c_int64_t) :: count
      count = size(values, kind=c_int64_t)
      ! The library refuses a count of -1, and then any other ranks get the error too.
      if (refused(solver, size(position, 2) == size(values), size(position, 1) == solver%dimension, status)) count = -1
      status = c_sample(solver%handle, ended(name), count, position, 1_c_int64_t, values)
   end function

   integer(c_int32_t) function sample_2(solver, name, position, values) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: name
      real(c_double), intent(in) :: position(:, :)
      real(c_double), intent(inout) :: values(:, :)
      integer(c_int64_t) :: count
      count = size(values, 2, c_int64_t)
      if (refused(solver, size(position, 2) == size(values, 2), size(position, 1) == solver%dimension, status)) count = -1
      status = c_sample(solver%handle, ended(name), count, position, size(values, 1, c_int64_t), values)
   end function

   ! `intensity` has the shape (columns, rows, groups).
   integer(c_int32_t) function voray_image(solver, centre, toward, up, pixel, intensity) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: centre(3), toward(3), up(3), pixel
      real(c_double), intent(inout) :: intensity(:, :, :)
      real(c_double) :: groups
      integer(c_int64_t) :: columns
      status = voray_get_number(solver, 'groups', groups)
      if (status /= VORAY_OK) return
      columns = size(intensity, 1, c_int64_t)
      if (refused_groups(solver, [size(intensity, 3)], nint(groups), status)) columns = -1
      status = c_image(solver%handle, centre, toward, up, pixel, columns, size(intensity, 2, c_int64_t), intensity)
   end function

   ! `toward` has the shape (3, directions), and `power` (groups, directions).
   integer(c_int32_t) function voray_emergent(solver, toward, power) result(status)
      type(voray_solver), intent(inout) :: solver
      real(c_double), intent(in) :: toward(:, :)
      real(c_double), intent(inout) :: power(:, :)
      real(c_double) :: groups
      integer(c_int64_t) :: count
      status = voray_get_number(solver, 'groups', groups)
      if (status /= VORAY_OK) return
      count = size(toward, 2, c_int64_t)
      if (refused(solver, size(power, 2) == size(toward, 2), size(toward, 1) == 3, status)) then
         count = -1
      else if (refused_groups(solver, [size(power, 1)], nint(groups), status)) then
         count = -1
      end if
      status = c_emergent(solver%handle, count, toward, power)
   end function

   integer(c_int32_t) function voray_save(solver, path) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: path
      status = c_save(fresh(solver), ended(path))
   end function

   integer(c_int32_t) function voray_load(solver, path) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: path
      status = c_load(fresh(solver), ended(path))
   end function

   integer(c_int32_t) function voray_save_buffer(solver, bytes) result(status)
      type(voray_solver), intent(inout) :: solver
      integer(c_int8_t), allocatable, target, intent(out) :: bytes(:)
      integer(c_int64_t) :: capacity, length
      type(c_ptr) :: buffer
      status = c_save_buffer(fresh(solver), c_null_ptr, 0_c_int64_t, capacity)
      if (status /= VORAY_OK) return
      allocate (bytes(capacity))
      buffer = c_null_ptr
      if (capacity > 0) buffer = c_loc(bytes)
      status = c_save_buffer(solver%handle, buffer, capacity, length)
   end function

   integer(c_int32_t) function voray_load_buffer(solver, bytes) result(status)
      type(voray_solver), intent(inout) :: solver
      integer(c_int8_t), intent(in) :: bytes(:)
      integer(c_int8_t), allocatable, target :: packed(:)
      allocate (packed(size(bytes, kind=c_int64_t) + 1))
      packed(:size(bytes, kind=c_int64_t)) = bytes
      status = c_load_buffer(fresh(solver), c_loc(packed), size(bytes, kind=c_int64_t))
   end function

   integer(c_int32_t) function voray_write_vtu(solver, path, shapes) result(status)
      type(voray_solver), intent(inout) :: solver
      character(*), intent(in) :: path, shapes
      status = c_write_vtu(fresh(solver), ended(path), ended(shapes))
   end function

end module
