!> dx/dt = σ(y − x), dy/dt = x(ρ − z) − y, dz/dt = xy − βz. The parameters are σ, ρ and β.
module lorenz_63
  use, intrinsic :: iso_c_binding, only: c_int, wp => c_double
  use lorenz_linearised, only: linearised_steps, offset, weight
  implicit none (type, external)
  private
  public :: lorenz63_forecast, lorenz63_linearised

  integer, parameter :: lanes = 16  ! members that advance together in vector registers

contains

  !> `sets` is 1 if all members share their parameters, else the number of members.
  integer(c_int) function lorenz63_forecast(n, members, steps, h, sets, parameters, states) result(status) bind(C)
    integer(c_int), value, intent(in) :: n, members, steps, sets
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(3, sets)
    real(wp), intent(inout) :: states(n, members)
    real(wp) :: x(lanes, 3), p(lanes, 3), trial(lanes, 3), rate(lanes, 3), total(lanes, 3)
    integer :: first, lane, step, stage

    do first = 0, members - 1, lanes
      do lane = 1, lanes
        x(lane, :) = states(1:3, min(first + lane, members))
        p(lane, :) = parameters(:, min(first + lane, sets))
      end do
      do step = 1, steps
        total = x
        trial = x
        !GCC$ unroll 4
        do stage = 1, 4
          rate(:, 1) = p(:, 1) * (trial(:, 2) - trial(:, 1))
          rate(:, 2) = trial(:, 1) * (p(:, 2) - trial(:, 3)) - trial(:, 2)
          rate(:, 3) = trial(:, 1) * trial(:, 2) - p(:, 3) * trial(:, 3)
          total = total + weight(stage) * h * rate
          trial = x + offset(min(stage + 1, 4)) * h * rate
        end do
        x = total
      end do
      do lane = 1, min(lanes, members - first)
        states(1:3, first + lane) = x(lane, :)
      end do
    end do
    status = 0
  end function lorenz63_forecast

  integer(c_int) function lorenz63_linearised(n, count, steps, h, transposed, parameters, start, vectors) &
    result(status) bind(C)
    integer(c_int), value, intent(in) :: n, count, steps, transposed
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(3), start(n)
    real(wp), intent(inout) :: vectors(n, count)

    if (transposed /= 0) then
      status = linearised_steps(tendency, adjoint, .true., steps, h, parameters, start, vectors)
    else
      status = linearised_steps(tendency, tangent, .false., steps, h, parameters, start, vectors)
    end if
  end function lorenz63_linearised

  pure subroutine tendency(n, p, x, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n)
    real(wp), intent(out) :: rate(n)

    rate(1) = p(1) * (x(2) - x(1))
    rate(2) = x(1) * (p(2) - x(3)) - x(2)
    rate(3) = x(1) * x(2) - p(3) * x(3)
  end subroutine tendency

  pure subroutine tangent(n, p, x, v, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n), v(n)
    real(wp), intent(out) :: rate(n)

    rate(1) = p(1) * (v(2) - v(1))
    rate(2) = (p(2) - x(3)) * v(1) - v(2) - x(1) * v(3)
    rate(3) = x(2) * v(1) + x(1) * v(2) - p(3) * v(3)
  end subroutine tangent

  pure subroutine adjoint(n, p, x, v, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n), v(n)
    real(wp), intent(out) :: rate(n)

    rate(1) = -p(1) * v(1) + (p(2) - x(3)) * v(2) + x(2) * v(3)
    rate(2) = p(1) * v(1) - v(2) + x(1) * v(3)
    rate(3) = -x(1) * v(2) - p(3) * v(3)
  end subroutine adjoint

end module lorenz_63
