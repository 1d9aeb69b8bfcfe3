!> Products and triangular solves with a unit lower triangular factor, on vectors of `lanes` members.
module cholesky_sweeps_generic
  use, intrinsic :: iso_c_binding, only: c_double
  use, intrinsic :: iso_fortran_env, only: int64
  use cholesky_kinds_generic, only: lanes, wp
  use cholesky_pattern, only: pattern_t
  implicit none (type, external)
  private
  public :: apply_precision, substitute_backward, substitute_forward

contains

  !> v ← L⁻ᵀ v, for a v that is zero after the first `blocks` blocks.
  subroutine substitute_backward(p, blocks, l, v)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: blocks
    real(wp), intent(in) :: l(0:p%coefficient_start(p%blocks + 1) - 1)
    real(wp), intent(inout) :: v(lanes, 0:p%elements - 1)
    real(wp) :: t(lanes, 4)
    integer(int64) :: at
    integer :: b, first, height, before, top, rows, r, c

    do b = blocks, 1, -1
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      do top = (height - 1) / 4 * 4, 0, -4
        rows = min(4, height - top)
        before = int(p%column_start(b + 1) - p%column_start(b)) - height + top
        at = p%coefficient_start(b) + top
        do c = rows, 1, -1
          t(:, c) = -v(:, first + top + c - 1)
          do r = c + 1, rows
            t(:, c) = t(:, c) - l(at + (before + c - 1) * height + r - 1) * t(:, r)
          end do
          v(:, first + top + c - 1) = -t(:, c)
        end do
        call scatter(p%elements, height, rows, before, l(at:), p%column(p%column_start(b) + 1:), t, v)
      end do
    end do
  end subroutine substitute_backward

  !> v ← L⁻¹ D v on the first `blocks` blocks.
  subroutine substitute_forward(p, blocks, l, d, v)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: blocks
    real(wp), intent(in) :: l(0:p%coefficient_start(p%blocks + 1) - 1), d(0:p%elements - 1)
    real(wp), intent(inout) :: v(lanes, 0:p%elements - 1)
    real(wp) :: t(lanes, 4)
    integer(int64) :: at
    integer :: b, first, height, before, top, rows, r, c

    do b = 1, blocks
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      do top = 0, height - 1, 4
        rows = min(4, height - top)
        before = int(p%column_start(b + 1) - p%column_start(b)) - height + top
        at = p%coefficient_start(b) + top
        call gather(p%elements, height, rows, before, l(at:), p%column(p%column_start(b) + 1:), v, t)
        do r = 1, rows
          t(:, r) = d(first + top + r - 1) * v(:, first + top + r - 1) - t(:, r)
          do c = 1, r - 1
            t(:, r) = t(:, r) - l(at + (before + c - 1) * height + r - 1) * t(:, c)
          end do
          v(:, first + top + r - 1) = t(:, r)
        end do
      end do
    end do
  end subroutine substitute_forward

  !> z = Lᵀ D⁻¹ L v, and the energy vᵀz.
  subroutine apply_precision(p, l, inverse_d, v, z, energy)
    type(pattern_t), intent(in) :: p
    real(wp), intent(in) :: l(0:p%coefficient_start(p%blocks + 1) - 1), inverse_d(p%elements), v(lanes, p%elements)
    real(wp), intent(out) :: z(lanes, p%elements)
    real(c_double), intent(out) :: energy(lanes)
    real(wp) :: t(lanes, 4)
    integer(int64) :: at
    integer :: b, first, height, width, top, rows, r

    energy = 0
    do b = 1, p%blocks
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      z(:, first + 1:first + height) = 0
      do top = 0, height - 1, 4
        rows = min(4, height - top)
        width = int(p%column_start(b + 1) - p%column_start(b)) - height + top + rows
        at = p%coefficient_start(b) + top
        call gather(p%elements, height, rows, width, l(at:), p%column(p%column_start(b) + 1:), v, t)
        do r = 1, rows
          energy = energy + real(t(:, r), c_double)**2 * inverse_d(first + top + r)
          t(:, r) = t(:, r) * inverse_d(first + top + r)
        end do
        call scatter(p%elements, height, rows, width, l(at:), p%column(p%column_start(b) + 1:), t, z)
      end do
    end do
  end subroutine apply_precision

  !> t(:, r) = Σ l(r, c) v(:, column(c)) for up to four rows of a block.
  pure subroutine gather(n, height, rows, width, l, column, v, t)
    integer, intent(in) :: n, height, rows, width, column(width)
    real(wp), intent(in) :: l((width - 1) * height + rows), v(lanes, 0:n - 1)
    real(wp), intent(inout) :: t(lanes, 4)
    real(wp) :: t1(lanes), t2(lanes), t3(lanes), t4(lanes)
    integer :: r, c, k, at

    if (rows == 4) then
      t1 = 0
      t2 = 0
      t3 = 0
      t4 = 0
      do c = 1, width
        at = (c - 1) * height
        !$omp simd
        do k = 1, lanes
          t1(k) = t1(k) + l(at + 1) * v(k, column(c))
          t2(k) = t2(k) + l(at + 2) * v(k, column(c))
          t3(k) = t3(k) + l(at + 3) * v(k, column(c))
          t4(k) = t4(k) + l(at + 4) * v(k, column(c))
        end do
      end do
      t(:, 1) = t1
      t(:, 2) = t2
      t(:, 3) = t3
      t(:, 4) = t4
    else
      do r = 1, rows
        t1 = 0
        do c = 1, width
          !$omp simd
          do k = 1, lanes
            t1(k) = t1(k) + l((c - 1) * height + r) * v(k, column(c))
          end do
        end do
        t(:, r) = t1
      end do
    end if
  end subroutine gather

  !> The transpose of `gather`, added to v.
  pure subroutine scatter(n, height, rows, width, l, column, t, v)
    integer, intent(in) :: n, height, rows, width, column(width)
    real(wp), intent(in) :: l((width - 1) * height + rows), t(lanes, 4)
    real(wp), intent(inout) :: v(lanes, 0:n - 1)
    integer :: r, c, k, at

    if (rows == 4) then
      do c = 1, width
        at = (c - 1) * height
        !$omp simd
        do k = 1, lanes
          v(k, column(c)) = v(k, column(c)) + l(at + 1) * t(k, 1) + l(at + 2) * t(k, 2) + l(at + 3) * t(k, 3) &
                            + l(at + 4) * t(k, 4)
        end do
      end do
    else
      do r = 1, rows
        do c = 1, width
          !$omp simd
          do k = 1, lanes
            v(k, column(c)) = v(k, column(c)) + l((c - 1) * height + r) * t(k, r)
          end do
        end do
      end do
    end if
  end subroutine scatter

end module cholesky_sweeps_generic
