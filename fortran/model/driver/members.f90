!> Moving the day's forcing and one member between Python's arrays and a workspace.
module model_members_generic
  use, intrinsic :: iso_c_binding, only: c_associated, c_double, c_f_pointer, c_int, c_int64_t, c_ptr
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev
  use model_parameters_generic, only: parameters_type
  use model_sphere_generic, only: sphere_type
  use model_layout_generic, only: gather, scatter
  use model_transforms_generic, only: analyse
  use model_state_generic, only: variables
  use model_diffusion_generic, only: humidity_deficit
  use model_slabs_generic, only: sea_temperature
  use model_workspace_generic, only: workspace_type, ground_maps, sun_rows, slab_maps, radiation_maps
  implicit none (type, external)
  private
  public :: open_request, load_day, load_member, store_member

  !> A stretch of steps within one day, as speedy/_library.py declares it. `arrays_type` shows the shapes.
  type, public, bind(c) :: request_type
    real(c_double) :: step_seconds, second_of_day
    real(c_double) :: fastest_safe_wind  ! m s-1 for a whole step; 0 never shortens the step
    integer(c_int) :: members, steps, steps_done, total_maps
    integer(c_int) :: start_up, physics, diurnal  ! 0 or 1
    type(c_ptr) :: ground, sun, parameters, air, log_ps, slabs, pace, totals, failures
    type(c_ptr) :: radiation_in, radiation_out, pattern, generators  ! may be null
  end type request_type

  !> The last dimension is the member.
  type, public :: arrays_type
    type(parameters_type), pointer, contiguous :: parameters(:)
    real(wp), pointer, contiguous :: air(:, :, :, :, :, :), log_ps(:, :, :, :)  ! old level, then current
    real(wp), pointer, contiguous, dimension(:, :, :, :) :: slabs => null(), totals => null()
    real(wp), pointer, contiguous, dimension(:, :, :, :) :: radiation_in => null(), radiation_out => null()
    real(wp), pointer, contiguous :: pattern(:, :, :, :) => null()
    real(wp), pointer, contiguous :: pace(:, :)            ! parts into which a step is cut; the fastest wind
    integer(c_int), pointer, contiguous :: failures(:, :)  ! variable, level and step; zeros for none
    integer(c_int64_t), pointer, contiguous :: generators(:) => null()
  end type arrays_type

contains

  type(arrays_type) function open_request(sphere, request) result(arrays)
    type(sphere_type), intent(in) :: sphere
    type(request_type), intent(in) :: request

    associate (members => request%members, map => [sphere%nlon, sphere%nlat])
      call c_f_pointer(request%parameters, arrays%parameters, [members])
      call c_f_pointer(request%air, arrays%air, [nlev, 2, sphere%count, variables, 2, members])
      call c_f_pointer(request%log_ps, arrays%log_ps, [2, sphere%count, 2, members])
      call c_f_pointer(request%slabs, arrays%slabs, [map, slab_maps, members])
      call c_f_pointer(request%totals, arrays%totals, [map, request%total_maps, members])
      call c_f_pointer(request%pace, arrays%pace, [2, members])
      call c_f_pointer(request%failures, arrays%failures, [3, members])
      if (c_associated(request%radiation_in)) then
        call c_f_pointer(request%radiation_in, arrays%radiation_in, [map, radiation_maps, members])
      end if
      if (c_associated(request%radiation_out)) then
        call c_f_pointer(request%radiation_out, arrays%radiation_out, [map, radiation_maps, members])
      end if
      if (c_associated(request%pattern)) then
        call c_f_pointer(request%pattern, arrays%pattern, [nlev, 2, sphere%count, members])
        call c_f_pointer(request%generators, arrays%generators, [members])
      end if
    end associate
  end function open_request

  subroutine load_day(sphere, request, work)
    type(sphere_type), intent(in) :: sphere
    type(request_type), intent(in) :: request
    type(workspace_type), target, intent(inout) :: work
    real(wp), pointer, contiguous :: ground(:, :, :), sun(:, :)
    integer :: b, lon

    call c_f_pointer(request%ground, ground, [sphere%nlon, sphere%nlat, ground_maps])
    call c_f_pointer(request%sun, sun, [sphere%nlat, sun_rows])
    do b = 1, sphere%blocks
      call gather(sphere, b, ground_maps, ground, ground_maps, work%ground_values(:, :, :, b))
      work%sun_values(:, :, b) = sun(sphere%row(:, b), :)
      do lon = 1, sphere%nlon
        work%block%grid(:, 1, lon) = work%ground(lon, b)%geopotential
      end do
      call analyse_first_slot(sphere, b, work, work%orography)
    end do
  end subroutine load_day

  subroutine load_member(sphere, arrays, member, work)
    type(sphere_type), intent(in) :: sphere
    type(arrays_type), intent(in) :: arrays
    integer, intent(in) :: member
    type(workspace_type), target, intent(inout) :: work
    real(wp) :: surface_t(width)
    integer :: b, lon

    work%parameters = arrays%parameters(member)
    work%fastest_wind = arrays%pace(2, member)
    call copy(size(work%old%air), arrays%air(:, :, :, :, 1, member), work%old%air)
    call copy(size(work%now%air), arrays%air(:, :, :, :, 2, member), work%now%air)
    work%old%log_ps = arrays%log_ps(:, :, 1, member)
    work%now%log_ps = arrays%log_ps(:, :, 2, member)
    if (associated(arrays%pattern)) work%pattern = arrays%pattern(:, :, :, member)
    do b = 1, sphere%blocks
      call load(arrays%slabs, work%slab_values)
      call load(arrays%totals, work%totals)
      if (associated(arrays%radiation_in)) call load(arrays%radiation_in, work%radiation_values)
      do lon = 1, sphere%nlon
        associate (ground => work%ground(lon, b), slab => work%slab(lon, b))
          surface_t = ground%land_fraction*slab%land_temperature &
                      + (1 - ground%land_fraction)*sea_temperature(ground, slab)
          surface_t = humidity_deficit(surface_t, ground%geopotential)
          work%block%grid(:, 1, lon) = surface_t
        end associate
      end do
      call analyse_first_slot(sphere, b, work, work%deficit)
    end do

  contains

    subroutine load(maps, columns)
      real(wp), contiguous, intent(in) :: maps(:, :, :, :)
      real(wp), contiguous, intent(inout) :: columns(:, :, :, :)

      call gather(sphere, b, size(maps, 3), maps(:, :, :, member), size(maps, 3), columns(:, :, :, b))
    end subroutine load
  end subroutine load_member

  subroutine store_member(sphere, work, member, arrays)
    type(sphere_type), intent(in) :: sphere
    type(workspace_type), intent(in) :: work
    integer, intent(in) :: member
    type(arrays_type), intent(in) :: arrays  ! its targets are written
    integer :: b

    arrays%pace(2, member) = work%fastest_wind
    call copy(size(work%old%air), work%old%air, arrays%air(:, :, :, :, 1, member))
    call copy(size(work%now%air), work%now%air, arrays%air(:, :, :, :, 2, member))
    arrays%log_ps(:, :, 1, member) = work%old%log_ps
    arrays%log_ps(:, :, 2, member) = work%now%log_ps
    if (associated(arrays%pattern)) arrays%pattern(:, :, :, member) = work%pattern
    do b = 1, sphere%blocks
      call store(work%slab_values, arrays%slabs)
      call store(work%totals, arrays%totals)
      if (associated(arrays%radiation_out)) call store(work%radiation_values, arrays%radiation_out)
    end do

  contains

    subroutine store(columns, maps)
      real(wp), contiguous, intent(in) :: columns(:, :, :, :)
      real(wp), contiguous, intent(inout) :: maps(:, :, :, :)

      call scatter(sphere, b, size(maps, 3), columns(:, :, :, b), size(maps, 3), maps(:, :, :, member))
    end subroutine store
  end subroutine store_member

  !> `field` is complete after the last block.
  subroutine analyse_first_slot(sphere, block_number, work, field)
    type(sphere_type), intent(in) :: sphere
    integer, intent(in) :: block_number
    type(workspace_type), intent(inout) :: work
    real(wp), intent(out) :: field(2, sphere%count)

    work%block%number = block_number
    call analyse(sphere, work%block, 1, 1, .false., work%bundles(:, :, :, 1))
    field = work%bundles(1, :, :, 1)
  end subroutine analyse_first_slot

  !> Between pointers, an assignment would go through a temporary array.
  subroutine copy(count, from, to)
    integer, intent(in) :: count
    real(wp), intent(in) :: from(count)
    real(wp), intent(out) :: to(count)

    to = from
  end subroutine copy
end module model_members_generic
