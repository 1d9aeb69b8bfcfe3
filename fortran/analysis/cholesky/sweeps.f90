!> Products and triangular solves with a unit lower triangular factor, on vectors of `lanes` members.
!>
!> The rows of a block are taken four at a time, so that each vector that is loaded serves four products.
module cholesky_sweeps_generic
  use, intrinsic :: iso_fortran_env, only: int64
  use analysis_kinds_generic, only: lanes => line_length, wp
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
    integer(int64) :: at, own, columns
    integer :: b, first, height, before, top, r, c, k

    do b = blocks, 1, -1
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      columns = p%column_start(b) + 1
      before = int(p%column_start(b + 1) - p%column_start(b)) - height
      at = p%coefficient_start(b)
      do r = height - 1, height / 4 * 4, -1
        !$omp simd
        do k = 1, lanes
          t(k, 1) = -v(k, first + r)
        end do
        call scatter_one(p%elements, height, before + r, l(at + r), p%column(columns:), t(:, 1), v)
      end do
      do top = height / 4 * 4 - 4, 0, -4
        own = at + (before + top) * height + top
        c = first + top
        !$omp simd
        do k = 1, lanes
          t(k, 4) = -v(k, c + 3)
          t(k, 3) = -v(k, c + 2) - l(own + 2 * height + 3) * t(k, 4)
          t(k, 2) = -v(k, c + 1) - l(own + height + 3) * t(k, 4) - l(own + height + 2) * t(k, 3)
          t(k, 1) = -v(k, c) - l(own + 3) * t(k, 4) - l(own + 2) * t(k, 3) - l(own + 1) * t(k, 2)
          v(k, c + 2) = -t(k, 3)
          v(k, c + 1) = -t(k, 2)
          v(k, c) = -t(k, 1)
        end do
        call scatter_four(p%elements, height, before + top, l(at + top), p%column(columns:), t, v)
      end do
    end do
  end subroutine substitute_backward

  !> v ← L⁻¹ D v on the first `blocks` blocks.
  subroutine substitute_forward(p, blocks, l, d, v)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: blocks
    real(wp), intent(in) :: l(0:p%coefficient_start(p%blocks + 1) - 1), d(0:p%elements - 1)
    real(wp), intent(inout) :: v(lanes, 0:p%elements - 1)
    real(wp) :: t(lanes, 4), x1, x2, x3
    integer(int64) :: at, own, columns
    integer :: b, first, height, before, top, r, c, k

    do b = 1, blocks
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      columns = p%column_start(b) + 1
      before = int(p%column_start(b + 1) - p%column_start(b)) - height
      at = p%coefficient_start(b)
      do top = 0, height - 4, 4
        call gather_four(p%elements, height, before + top, l(at + top), p%column(columns:), v, t)
        own = at + (before + top) * height + top
        c = first + top
        !$omp simd private(x1, x2, x3)
        do k = 1, lanes
          x1 = d(c) * v(k, c) - t(k, 1)
          x2 = d(c + 1) * v(k, c + 1) - t(k, 2) - l(own + 1) * x1
          x3 = d(c + 2) * v(k, c + 2) - t(k, 3) - l(own + 2) * x1 - l(own + height + 2) * x2
          v(k, c + 3) = d(c + 3) * v(k, c + 3) - t(k, 4) - l(own + 3) * x1 - l(own + height + 3) * x2 &
                        - l(own + 2 * height + 3) * x3
          v(k, c + 2) = x3
          v(k, c + 1) = x2
          v(k, c) = x1
        end do
      end do
      do r = height / 4 * 4, height - 1
        call gather_one(p%elements, height, before + r, l(at + r), p%column(columns:), v, t(:, 1))
        !$omp simd
        do k = 1, lanes
          v(k, first + r) = d(first + r) * v(k, first + r) - t(k, 1)
        end do
      end do
    end do
  end subroutine substitute_forward

  !> z = Lᵀ D⁻¹ L v.
  subroutine apply_precision(p, l, inverse_d, v, z)
    type(pattern_t), intent(in) :: p
    real(wp), intent(in) :: l(0:p%coefficient_start(p%blocks + 1) - 1), inverse_d(p%elements), v(lanes, p%elements)
    real(wp), intent(out) :: z(lanes, p%elements)
    real(wp) :: t(lanes, 4)
    integer(int64) :: at, columns
    integer :: b, first, height, before, top, r, k

    z = 0
    do b = 1, p%blocks
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      columns = p%column_start(b) + 1
      before = int(p%column_start(b + 1) - p%column_start(b)) - height
      at = p%coefficient_start(b)
      do top = 0, height - 4, 4
        call gather_four(p%elements, height, before + top + 4, l(at + top), p%column(columns:), v, t)
        do r = 1, 4
          !$omp simd
          do k = 1, lanes
            t(k, r) = t(k, r) * inverse_d(first + top + r)
          end do
        end do
        call scatter_four(p%elements, height, before + top + 4, l(at + top), p%column(columns:), t, z)
      end do
      do r = height / 4 * 4, height - 1
        call gather_one(p%elements, height, before + r + 1, l(at + r), p%column(columns:), v, t(:, 1))
        !$omp simd
        do k = 1, lanes
          t(k, 1) = t(k, 1) * inverse_d(first + r + 1)
        end do
        call scatter_one(p%elements, height, before + r + 1, l(at + r), p%column(columns:), t(:, 1), z)
      end do
    end do
  end subroutine apply_precision

  !> t(:, r) = Σ l(r, c) v(:, column(c)) for four rows of a block.
  pure subroutine gather_four(n, height, width, l, column, v, t)
    integer, intent(in) :: n, height, width, column(width)
    real(wp), intent(in) :: l((width - 1) * height + 4), v(lanes, 0:n - 1)
    real(wp), intent(out) :: t(lanes, 4)
    real(wp) :: t1(lanes), t2(lanes), t3(lanes), t4(lanes), l1, l2, l3, l4
    integer :: c, k, j

    t1 = 0
    t2 = 0
    t3 = 0
    t4 = 0
    do c = 1, width
      j = column(c)
      l1 = l((c - 1) * height + 1)
      l2 = l((c - 1) * height + 2)
      l3 = l((c - 1) * height + 3)
      l4 = l((c - 1) * height + 4)
      !$omp simd
      do k = 1, lanes
        t1(k) = t1(k) + l1 * v(k, j)
        t2(k) = t2(k) + l2 * v(k, j)
        t3(k) = t3(k) + l3 * v(k, j)
        t4(k) = t4(k) + l4 * v(k, j)
      end do
    end do
    t(:, 1) = t1
    t(:, 2) = t2
    t(:, 3) = t3
    t(:, 4) = t4
  end subroutine gather_four

  pure subroutine gather_one(n, height, width, l, column, v, t)
    integer, intent(in) :: n, height, width, column(width)
    real(wp), intent(in) :: l((width - 1) * height + 1), v(lanes, 0:n - 1)
    real(wp), intent(out) :: t(lanes)
    real(wp) :: total(lanes), factor
    integer :: c, k, j

    total = 0
    do c = 1, width
      j = column(c)
      factor = l((c - 1) * height + 1)
      !$omp simd
      do k = 1, lanes
        total(k) = total(k) + factor * v(k, j)
      end do
    end do
    t = total
  end subroutine gather_one

  !> The transpose of `gather_four`, added to v.
  pure subroutine scatter_four(n, height, width, l, column, t, v)
    integer, intent(in) :: n, height, width, column(width)
    real(wp), intent(in) :: l((width - 1) * height + 4), t(lanes, 4)
    real(wp), intent(inout) :: v(lanes, 0:n - 1)
    real(wp) :: l1, l2, l3, l4
    integer :: c, k, j

    do c = 1, width
      j = column(c)
      l1 = l((c - 1) * height + 1)
      l2 = l((c - 1) * height + 2)
      l3 = l((c - 1) * height + 3)
      l4 = l((c - 1) * height + 4)
      !$omp simd
      do k = 1, lanes
        v(k, j) = v(k, j) + l1 * t(k, 1) + l2 * t(k, 2) + l3 * t(k, 3) + l4 * t(k, 4)
      end do
    end do
  end subroutine scatter_four

  pure subroutine scatter_one(n, height, width, l, column, t, v)
    integer, intent(in) :: n, height, width, column(width)
    real(wp), intent(in) :: l((width - 1) * height + 1), t(lanes)
    real(wp), intent(inout) :: v(lanes, 0:n - 1)
    real(wp) :: factor
    integer :: c, k, j

    do c = 1, width
      j = column(c)
      factor = l((c - 1) * height + 1)
      !$omp simd
      do k = 1, lanes
        v(k, j) = v(k, j) + factor * t(k)
      end do
    end do
  end subroutine scatter_one

end module cholesky_sweeps_generic
