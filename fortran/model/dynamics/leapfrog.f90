!> The step in time, with SPEEDY's form of the Robert-Asselin-Williams filter, and the check for a blow-up.
module model_leapfrog_generic
  use model_kinds_generic, only: wp
  use model_constants_generic, only: nlev
  use model_sphere_generic, only: sphere_type
  use model_state_generic, only: state_type, vor, div, temp, hum, variables
  implicit none (type, external)
  private
  public :: leap, find_failure

  real(wp), parameter :: filter_strength = 0.05_wp, williams_share = 0.53_wp
  real(wp), parameter :: coldest = 180, warmest = 320  ! K, of a level's global mean
  real(wp), parameter :: most_eddy_energy = 1000       ! m2 s-2; real jets reach 300 at 200 hPa
  real(wp), parameter :: most_humidity = 1000          ! g kg-1

contains

  !> Without the filter, as in the start-up steps, `old` stays as it is.
  subroutine leap(sphere, step, filtered, rate, old, now)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: step
    logical, intent(in) :: filtered
    type(state_type), intent(in) :: rate
    type(state_type), intent(inout) :: old, now
    integer :: variable

    do variable = 1, variables
      call advance(2*nlev, rate%air(:, :, :, variable), old%air(:, :, :, variable), now%air(:, :, :, variable))
    end do
    call advance(2, rate%log_ps, old%log_ps, now%log_ps)

  contains

    subroutine advance(values, x_rate, x_old, x_now)
      integer, value, intent(in) :: values
      real(wp), intent(in) :: x_rate(values, sphere%count)
      real(wp), intent(inout) :: x_old(values, sphere%count), x_now(values, sphere%count)
      real(wp) :: new, smoothed
      integer :: n, k

      if (.not. filtered) then
        do n = 1, sphere%count
          x_now(:, n) = x_old(:, n) + step*sphere%kept(n)*x_rate(:, n)
        end do
        return
      end if
      do n = 1, sphere%count
        !$omp simd private(new, smoothed)
        do k = 1, values
          new = x_old(k, n) + step*sphere%kept(n)*x_rate(k, n)
          smoothed = x_now(k, n) + williams_share*filter_strength*((x_old(k, n) - x_now(k, n)) + (new - x_now(k, n)))
          x_old(k, n) = smoothed
          x_now(k, n) = new - (1 - williams_share)*filter_strength*((smoothed - x_now(k, n)) + (new - x_now(k, n)))
        end do
      end do
    end subroutine advance
  end subroutine leap

  !> The first variable and level that have left the physical range; zeros if none has.
  pure function find_failure(sphere, air) result(found)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: air(2*nlev, sphere%count, variables)
    integer :: found(2), variable, n, k
    real(wp) :: energy(2*nlev, vor:div), inverse_laplacian
    logical :: sound(nlev, variables)

    energy = 0
    do n = sphere%first(1), sphere%count
      inverse_laplacian = 1/sphere%laplacian(n)
      !$omp simd
      do k = 1, 2*nlev
        energy(k, vor) = energy(k, vor) + air(k, n, vor)*(air(k, n, vor)*inverse_laplacian)
        energy(k, div) = energy(k, div) + air(k, n, div)*(air(k, n, div)*inverse_laplacian)
      end do
    end do
    sound(:, vor:div) = energy(:nlev, :) + energy(nlev + 1:, :) <= most_eddy_energy
    sound(:, temp) = air(:nlev, 1, temp) >= coldest*sqrt(2.0_wp) .and. air(:nlev, 1, temp) <= warmest*sqrt(2.0_wp)
    sound(:, hum) = abs(air(:nlev, 1, hum)) <= most_humidity
    found = 0
    do variable = variables, 1, -1
      if (.not. all(sound(:, variable))) found = [variable, findloc(sound(:, variable), .false., 1)]
    end do
  end function find_failure
end module model_leapfrog_generic
