!> One thread's working arrays. A member is copied in, so that everything a step touches stays in cache.
module model_workspace_generic
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_loc, c_ptr
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev
  use model_memory_generic, only: storage_type, reserve
  use model_parameters_generic, only: parameters_type
  use model_sphere_generic, only: sphere_type
  use model_transforms_generic, only: block_type, grid_slots, wave_slots
  use model_state_generic, only: state_type, variables
  use model_gravity_waves_generic, only: solver_type
  use model_column_generic, only: ground_type, sun_type, slab_type, radiation_type
  implicit none (type, external)
  private
  public :: prepare_transforms, prepare_steps

  !> How many maps each type of the columns holds.
  integer, parameter, public :: ground_maps = 9, sun_rows = 10, slab_maps = 4, radiation_maps = 5*nlev + 5
  integer, parameter, public :: term_bundles = 10

  type, public :: workspace_type
    type(block_type) :: block
    real(wp), pointer, contiguous :: bundles(:, :, :, :)     ! analysed terms
    real(wp), pointer, contiguous :: u(:, :, :), v(:, :, :)  ! bundles
    real(wp), pointer, contiguous :: singles(:, :, :)        ! a bundle of fields that have no levels

    type(parameters_type) :: parameters
    type(state_type) :: old, now, rate
    type(solver_type) :: solvers(3)                          ! for half a step, a step, and two
    real(wp), pointer, contiguous :: orography(:, :), deficit(:, :), pattern(:, :, :)  ! spectral
    real(wp) :: fastest_wind                                 ! m s-1, in the last step

    ! By (longitude, block). The `_values` are the same memory, as (column, map, longitude, block).
    type(ground_type), pointer, contiguous :: ground(:, :)
    type(slab_type), pointer, contiguous :: slab(:, :)
    type(radiation_type), pointer, contiguous :: radiation(:, :)
    real(wp), pointer, contiguous :: ground_values(:, :, :, :), slab_values(:, :, :, :)
    real(wp), pointer, contiguous :: radiation_values(:, :, :, :), totals(:, :, :, :)
    type(sun_type), pointer, contiguous :: sun(:)
    real(wp), pointer, contiguous :: sun_values(:, :, :)

    type(storage_type) :: storage(24)
    integer :: reserved = 0
  end type workspace_type

contains

  subroutine prepare_transforms(sphere, work)
    type(sphere_type), intent(in) :: sphere
    type(workspace_type), target, intent(inout) :: work

    call three(work, work%block%grid, [width, grid_slots, sphere%nlon])
    call three(work, work%block%waves, [width, wave_slots, sphere%nlon])
    call three(work, work%block%pair, [width, sphere%nlon, 2])
    call three(work, work%block%scratch, [width, sphere%nlon, 2])
    call four(work, work%bundles, [nlev, 2, sphere%count, term_bundles])
    call three(work, work%u, [nlev, 2, sphere%count])
    call three(work, work%v, [nlev, 2, sphere%count])
    call three(work, work%singles, [nlev, 2, sphere%count])
  end subroutine prepare_transforms

  subroutine prepare_steps(sphere, total_maps, work)
    type(sphere_type), intent(in) :: sphere
    integer, intent(in) :: total_maps
    type(workspace_type), target, intent(inout) :: work

    call prepare_transforms(sphere, work)
    call prepare_state(work%old)
    call prepare_state(work%now)
    call prepare_state(work%rate)
    call c_f_pointer(zeros(work, 2*sphere%count), work%orography, [2, sphere%count])
    call c_f_pointer(zeros(work, 2*sphere%count), work%deficit, [2, sphere%count])
    call three(work, work%pattern, [nlev, 2, sphere%count])
    associate (nlon => sphere%nlon, blocks => sphere%blocks)
      call four(work, work%ground_values, [width, ground_maps, nlon, blocks])
      call four(work, work%slab_values, [width, slab_maps, nlon, blocks])
      call four(work, work%radiation_values, [width, radiation_maps, nlon, blocks])
      call four(work, work%totals, [width, total_maps, nlon, blocks])
      call three(work, work%sun_values, [width, sun_rows, blocks])
      call c_f_pointer(c_loc(work%ground_values), work%ground, [nlon, blocks])
      call c_f_pointer(c_loc(work%slab_values), work%slab, [nlon, blocks])
      call c_f_pointer(c_loc(work%radiation_values), work%radiation, [nlon, blocks])
      call c_f_pointer(c_loc(work%sun_values), work%sun, [blocks])
    end associate

  contains

    subroutine prepare_state(state)
      type(state_type), intent(out) :: state

      call four(work, state%air, [nlev, 2, sphere%count, variables])
      call c_f_pointer(zeros(work, 2*sphere%count), state%log_ps, [2, sphere%count])
    end subroutine prepare_state
  end subroutine prepare_steps

  type(c_ptr) function zeros(work, count)
    type(workspace_type), target, intent(inout) :: work
    integer, intent(in) :: count

    work%reserved = work%reserved + 1
    zeros = reserve(work%storage(work%reserved), count)
  end function zeros

  subroutine three(work, array, extents)
    type(workspace_type), target, intent(inout) :: work
    real(wp), pointer, contiguous, intent(out) :: array(:, :, :)
    integer, intent(in) :: extents(3)

    call c_f_pointer(zeros(work, product(extents)), array, extents)
  end subroutine three

  subroutine four(work, array, extents)
    type(workspace_type), target, intent(inout) :: work
    real(wp), pointer, contiguous, intent(out) :: array(:, :, :, :)
    integer, intent(in) :: extents(4)

    call c_f_pointer(zeros(work, product(extents)), array, extents)
  end subroutine four
end module model_workspace_generic
