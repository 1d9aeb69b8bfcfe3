!> dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ + p₁ + p₂xᵢ + p₃xᵢ² + p₄xᵢ³ on a ring of at least four points.
!>
!> The polynomial holds the forcing, the damping and the closure.
module lorenz_96
  use, intrinsic :: iso_c_binding, only: c_int, wp => c_double
  use lorenz_linearised, only: linearised_steps
  implicit none (type, external)
  private
  public :: lorenz96_forecast, lorenz96_linearised

  integer, parameter :: piece = 512  ! points that take all four stages while they are in the first cache
  integer, parameter :: left = 8, right = 4  ! how far one step reaches
  real(wp), parameter :: least_parallel_work = 1.0e5_wp  ! points × members × steps

contains

  !> `sets` is 1 if all members share their parameters, else the number of members.
  integer(c_int) function lorenz96_forecast(n, members, steps, h, sets, parameters, states) result(status) bind(C)
    integer(c_int), value, intent(in) :: n, members, steps, sets
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(4, sets)
    real(wp), intent(inout) :: states(n, members)
    integer :: member

    if (members > 1 .and. real(n, wp) * members * steps > least_parallel_work) then
      !$omp parallel do
      do member = 1, members
        call advance(n, steps, h, parameters(:, min(member, sets)), states(:, member))
      end do
    else  ! even an unused parallel region costs as much as a small forecast
      do member = 1, members
        call advance(n, steps, h, parameters(:, min(member, sets)), states(:, member))
      end do
    end if
    status = 0
  end function lorenz96_forecast

  !> In place, piece by piece. Each stage is valid on a range two points shorter on the left and one on the right.
  pure subroutine advance(n, steps, h, p, state)
    integer, intent(in) :: n, steps
    real(wp), intent(in) :: h, p(4)
    real(wp), intent(inout) :: state(n)
    real(wp), dimension(1 - left:piece + right) :: x, odd, even, total
    real(wp) :: head(right), k
    integer :: step, first, length, i

    do step = 1, steps
      head = state(:right)
      do i = 1 - left, 0
        x(i) = state(merge(n + i, 2 * n + i, n + i > 0))
      end do
      do first = 0, n - 1, piece
        length = min(piece, n - first)
        x(1:length) = state(first + 1:first + length)
        do i = first + length + 1, first + length + right
          x(i - first) = merge(state(min(i, n)), head(max(i - n, 1)), i <= n)
        end do
        do i = -5, length + 3
          total(i) = rate_at(x(i - 2), x(i - 1), x(i), x(i + 1), p)
          odd(i) = x(i) + h / 2 * total(i)
        end do
        do i = -3, length + 2
          k = rate_at(odd(i - 2), odd(i - 1), odd(i), odd(i + 1), p)
          total(i) = total(i) + 2 * k
          even(i) = x(i) + h / 2 * k
        end do
        do i = -1, length + 1
          k = rate_at(even(i - 2), even(i - 1), even(i), even(i + 1), p)
          total(i) = total(i) + 2 * k
          odd(i) = x(i) + h * k
        end do
        do i = 1, length
          state(first + i) = x(i) + h / 6 * (total(i) + rate_at(odd(i - 2), odd(i - 1), odd(i), odd(i + 1), p))
        end do
        if (length == piece) x(1 - left:0) = x(piece + 1 - left:piece)
      end do
    end do
  end subroutine advance

  pure real(wp) function rate_at(far_west, west, here, east, p)
    real(wp), intent(in) :: far_west, west, here, east, p(4)

    rate_at = (east - far_west) * west + (p(1) + here * (p(2) + here * (p(3) + here * p(4))))
  end function rate_at

  integer(c_int) function lorenz96_linearised(n, count, steps, h, transposed, parameters, start, vectors) &
    result(status) bind(C)
    integer(c_int), value, intent(in) :: n, count, steps, transposed
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(4), start(n)
    real(wp), intent(inout) :: vectors(n, count)

    if (transposed /= 0) then
      status = linearised_steps(tendency, adjoint, .true., steps, h, parameters, start, vectors)
    else
      status = linearised_steps(tendency, tangent, .false., steps, h, parameters, start, vectors)
    end if
  end function lorenz96_linearised

  pure subroutine tendency(n, p, x, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n)
    real(wp), intent(out) :: rate(n)

    rate(1) = (x(2) - x(n - 1)) * x(n)
    rate(2) = (x(3) - x(n)) * x(1)
    rate(3:n - 1) = (x(4:) - x(:n - 3)) * x(2:n - 2)
    rate(n) = (x(1) - x(n - 2)) * x(n - 1)
    rate = rate + (p(1) + x * (p(2) + x * (p(3) + x * p(4))))
  end subroutine tendency

  pure subroutine tangent(n, p, x, v, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n), v(n)
    real(wp), intent(out) :: rate(n)

    rate(1) = (v(2) - v(n - 1)) * x(n) + (x(2) - x(n - 1)) * v(n)
    rate(2) = (v(3) - v(n)) * x(1) + (x(3) - x(n)) * v(1)
    rate(3:n - 1) = (v(4:) - v(:n - 3)) * x(2:n - 2) + (x(4:) - x(:n - 3)) * v(2:n - 2)
    rate(n) = (v(1) - v(n - 2)) * x(n - 1) + (x(1) - x(n - 2)) * v(n - 1)
    rate = rate + (p(2) + x * (2 * p(3) + 3 * x * p(4))) * v
  end subroutine tangent

  pure subroutine adjoint(n, p, x, v, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n), v(n)
    real(wp), intent(out) :: rate(n)

    rate(1) = x(n - 1) * v(n) + (x(3) - x(n)) * v(2) - x(2) * v(3)
    rate(2) = x(n) * v(1) + (x(4) - x(1)) * v(3) - x(3) * v(4)
    rate(3:n - 2) = x(:n - 4) * v(2:n - 3) + (x(5:) - x(2:n - 3)) * v(4:n - 1) - x(4:n - 1) * v(5:)
    rate(n - 1) = x(n - 3) * v(n - 2) + (x(1) - x(n - 2)) * v(n) - x(n) * v(1)
    rate(n) = x(n - 2) * v(n - 1) + (x(2) - x(n - 1)) * v(1) - x(1) * v(2)
    rate = rate + (p(2) + x * (2 * p(3) + 3 * x * p(4))) * v
  end subroutine adjoint

end module lorenz_96
