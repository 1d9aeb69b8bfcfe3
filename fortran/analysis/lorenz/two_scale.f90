!> The two-scale Lorenz-96 system: each slow x drives its own stretch of one long ring of fast y.
!>
!>     dx/dt = (x₊₁ − x₋₂) x₋₁ − x + F − (hc/b) Σ y,    dy/dt = cb (y₋₁ − y₊₂) y₊₁ − cy + (hc/b) x + (c/b) G
!>
!> A state is (point, 0:J): the slow variable, then each of the J fast ones at all points.
module lorenz_two_scale
  use, intrinsic :: iso_c_binding, only: c_int, wp => c_double
  use lorenz_linearised, only: offset, weight
  implicit none (type, external)
  private
  public :: two_scale_forecast

contains

  !> The parameters are J, F, G, h, b and c; `sets` is 1 or the number of members.
  integer(c_int) function two_scale_forecast(n, members, steps, h, sets, parameters, states) result(status) bind(C)
    integer(c_int), value, intent(in) :: n, members, steps, sets
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(6, sets)
    real(wp), intent(inout) :: states(n, members)
    real(wp), allocatable :: rate(:), total(:), trial(:), slow(:), fast(:)
    integer :: member, step, stage, points, per_point

    per_point = nint(parameters(1, 1))
    points = n / (per_point + 1)
    allocate (rate(n), total(n), trial(n), slow(points + 3), fast(points * (per_point + 3)))
    status = 0
    do member = 1, members
      do step = 1, steps
        total(:) = states(:, member)
        trial(:) = states(:, member)
        do stage = 1, 4
          call tendency(points, per_point, parameters(2:, min(member, sets)), trial, slow, fast, rate)
          total(:) = total + weight(stage) * h * rate
          trial(:) = states(:, member) + offset(min(stage + 1, 4)) * h * rate
        end do
        states(:, member) = total
      end do
    end do
  end function two_scale_forecast

  !> `x` and `y` are work space, for the state with its neighbours across the ends.
  pure subroutine tendency(points, per_point, p, state, x, y, rate)
    integer, intent(in) :: points, per_point
    real(wp), intent(in) :: p(5), state(points, 0:per_point)
    real(wp), intent(out) :: x(-1:points + 1), y(points, 0:per_point + 2), rate(points, 0:per_point)
    integer :: j

    x(-1:0) = state(points - 1:, 0)
    x(1:points) = state(:, 0)
    x(points + 1) = state(1, 0)
    y(:, 1:per_point) = state(:, 1:)
    y(1, 0) = state(points, per_point)
    y(2:, 0) = state(:points - 1, per_point)
    y(:points - 1, per_point + 1:) = state(2:, 1:2)
    y(points, per_point + 1:) = state(1, 1:2)
    associate (forcing => p(1), fast_forcing => p(2), coupling => p(3) * p(5) / p(4), b => p(4), c => p(5))
      rate(:, 0) = (x(2:) - x(:points - 2)) * x(0:points - 1) - state(:, 0) + forcing
      do j = 1, per_point
        rate(:, 0) = rate(:, 0) - coupling * y(:, j)
        rate(:, j) = c * b * (y(:, j - 1) - y(:, j + 2)) * y(:, j + 1) - c * y(:, j) &
                     + coupling * state(:, 0) + c / b * fast_forcing
      end do
    end associate
  end subroutine tendency

end module lorenz_two_scale
