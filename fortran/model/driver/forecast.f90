!> The time loop, with one member to a thread.
module model_forecast_generic
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_ptr
  use, intrinsic :: ieee_arithmetic, only: ieee_get_underflow_mode, ieee_set_underflow_mode, &
                                           ieee_support_underflow_control
  use model_kinds_generic, only: wp, dp
  use model_sphere_generic, only: sphere_type
  use model_leapfrog_generic, only: find_failure
  use model_sppt_generic, only: evolve_pattern
  use model_workspace_generic, only: workspace_type, prepare_steps
  use model_grid_points_generic, only: step_type
  use model_step_generic, only: take_step, first_start, second_start, leapfrog
  use model_members_generic, only: request_type, arrays_type, open_request, load_day, load_member, store_member
  implicit none (type, external)
  private
  public :: advance

  integer, parameter :: shortwave_interval = 3  ! steps
  integer, parameter :: most_parts = 8
  real(wp), parameter :: calm_margin = 0.95_wp  ! the step lengthens again only with this much room

contains

  subroutine advance(handle, request) bind(c, name="speedy_advance_generic")
    type(c_ptr), value, intent(in) :: handle
    type(request_type), intent(in) :: request
    type(sphere_type), pointer :: sphere

    call c_f_pointer(handle, sphere)
    !$omp parallel if (request%members > 1)
    call share_members(sphere, request)
    !$omp end parallel
  end subroutine advance

  subroutine share_members(sphere, request)
    type(sphere_type), intent(in) :: sphere
    type(request_type), intent(in) :: request
    type(workspace_type), target :: work
    type(arrays_type) :: arrays
    integer :: member
    logical :: gradual

    ! Subnormal numbers are slow. gfortran does not give the caller its own mode back, so we do.
    if (ieee_support_underflow_control(1.0_wp)) then
      call ieee_get_underflow_mode(gradual)
      call ieee_set_underflow_mode(gradual=.false.)
    end if
    arrays = open_request(sphere, request)
    !$omp do schedule(dynamic)
    do member = 1, request%members
      if (work%reserved == 0) then
        call prepare_steps(sphere, request%total_maps, work)
        call load_day(sphere, request, work)
      end if
      call load_member(sphere, arrays, member, work)
      call integrate(sphere, request, arrays, member, work)
      call store_member(sphere, work, member, arrays)
    end do
    !$omp end do nowait
    if (ieee_support_underflow_control(1.0_wp)) call ieee_set_underflow_mode(gradual)
  end subroutine share_members

  subroutine integrate(sphere, request, arrays, member, work)
    type(sphere_type), intent(in) :: sphere
    type(request_type), intent(in) :: request
    type(arrays_type), intent(in) :: arrays  ! its targets are written
    integer, intent(in) :: member
    type(workspace_type), target, intent(inout) :: work
    integer :: n, part

    associate (parts => arrays%pace(1, member), failure => arrays%failures(:, member))
      if (request%start_up == 1) then
        call one_step(first_start, 0, .true.)
        call one_step(second_start, 0, .false.)  ! the old level is the same, and so is its radiation
      end if
      do n = 0, request%steps - 1
        call fit_step(real(request%fastest_safe_wind, wp), parts, work)
        do part = 1, nint(parts)
          call one_step(leapfrog, n, part == 1 .and. mod(request%steps_done + n, shortwave_interval) == 0)
        end do
        failure = [find_failure(sphere, work%now%air), n + 1]
        if (failure(1) /= 0) return
      end do
      failure = 0
    end associate

  contains

    subroutine one_step(stage, steps_before, shortwave)
      integer, intent(in) :: stage, steps_before
      logical, intent(in) :: shortwave
      real(wp) :: seconds
      real(dp) :: light_from

      seconds = real(request%step_seconds, wp)/arrays%pace(1, member)
      ! A leapfrog step is centred one step after the old level.
      light_from = request%second_of_day + steps_before*request%step_seconds + seconds/2
      if (associated(arrays%pattern)) call evolve_pattern(sphere, seconds, arrays%generators(member), work%pattern)
      call take_step(sphere, stage, seconds, step_type( &
        physics=request%physics == 1, sppt=associated(arrays%pattern), shortwave=shortwave, &
        diurnal=request%diurnal == 1, counted_seconds=merge(seconds, 0.0_wp, stage == leapfrog), &
        light_from=light_from, light_to=light_from + shortwave_interval*request%step_seconds), work)
    end subroutine one_step
  end subroutine integrate

  !> Cut the step into as many parts as this member's winds need, and move its current level to match.
  subroutine fit_step(fastest_safe_wind, parts, work)
    real(wp), intent(in) :: fastest_safe_wind
    real(wp), intent(inout) :: parts
    type(workspace_type), intent(inout) :: work
    real(wp) :: load
    integer :: needed

    if (.not. (fastest_safe_wind > 0 .and. work%fastest_wind >= 0)) return
    load = min(work%fastest_wind/fastest_safe_wind, real(most_parts, wp))
    needed = max(ceiling(load), min(nint(parts), ceiling(load/calm_margin)), 1)
    if (needed == nint(parts)) return
    work%now%air = work%old%air + (work%now%air - work%old%air)*(parts/needed)
    work%now%log_ps = work%old%log_ps + (work%now%log_ps - work%old%log_ps)*(parts/needed)
    parts = needed
  end subroutine fit_step
end module model_forecast_generic
