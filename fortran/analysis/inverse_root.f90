!> The inverse square root of a matrix of a few dozen rows, in a quarter of the time of LAPACK's eigenvectors.
module inverse_root
  use, intrinsic :: iso_c_binding, only: c_int, wp => c_double
  implicit none (type, external)
  private
  public :: small_inverse_root

  integer, parameter :: lanes = 8, most_iterations = 12
  real(wp), parameter :: converged = 1.0e-16_wp  ! squared residual, which the last step squares again

contains

  !> Replace G ≥ 0 by (I + G)^(-1/2), with the coupled Newton-Schulz iteration.
  !>
  !> Returns 1, and leaves G, if its eigenvalues are so large that the iteration would be slow or inexact.
  integer(c_int) function small_inverse_root(n, g) result(status) bind(C)
    integer(c_int), value, intent(in) :: n
    real(wp), intent(inout) :: g(n, n)
    real(wp), dimension(lanes * ((n + lanes - 1) / lanes), lanes * ((n + lanes - 1) / lanes)) :: y, z, t, new
    real(wp) :: middle, residual
    integer :: i, iteration, padded

    padded = size(y, 1)
    middle = 1 + sqrt(sum(g**2)) / 2  ! of a range that holds the eigenvalues of I + G
    y = 0.0_wp
    z = 0.0_wp
    y(:n, :n) = g / middle
    do i = 1, padded
      y(i, i) = y(i, i) + merge(1 / middle, 1.0_wp, i <= n)
      z(i, i) = 1.0_wp
    end do
    t = y
    status = 1
    do iteration = 1, most_iterations
      do i = 1, padded
        t(i, i) = t(i, i) - 1
      end do
      residual = squared_norm(padded**2, t)
      t = -t / 2
      do i = 1, padded
        t(i, i) = t(i, i) + 1
      end do
      call multiply(padded, t, z, new)
      z = new
      if (residual < converged) then
        g = z(:n, :n) / sqrt(middle)
        status = 0
        return
      end if
      call multiply(padded, y, t, new)
      y = new
      call multiply(padded, z, y, t)
    end do
  end function small_inverse_root

  pure real(wp) function squared_norm(n, x) result(total)
    integer, intent(in) :: n
    real(wp), intent(in) :: x(lanes, n / lanes)
    real(wp) :: sums(lanes)
    integer :: k

    sums = 0.0_wp
    do k = 1, n / lanes
      sums = sums + x(:, k)**2
    end do
    total = sum(sums)
  end function squared_norm

  !> C = A B, in square tiles that stay in registers.
  pure subroutine multiply(n, a, b, c)
    integer, intent(in) :: n
    real(wp), intent(in) :: a(n, n), b(n, n)
    real(wp), intent(out) :: c(n, n)
    real(wp) :: tile(lanes, lanes)
    integer :: i, j, k, row, column

    do j = 0, n - 1, lanes
      do i = 0, n - 1, lanes
        tile = 0.0_wp
        do k = 1, n
          !GCC$ unroll 8
          do column = 1, lanes
            !$omp simd
            do row = 1, lanes
              tile(row, column) = tile(row, column) + a(i + row, k) * b(k, j + column)
            end do
          end do
        end do
        c(i + 1:i + lanes, j + 1:j + lanes) = tile
      end do
    end do
  end subroutine multiply

end module inverse_root
