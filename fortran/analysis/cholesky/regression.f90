!> Regressions of each element on its predecessors, with one block in each lane of a vector.
!>
!> The covariance of a block's predecessors and itself is factorised as G Gᵀ. Row i of L is then row i of G⁻¹ scaled
!> to a unit diagonal, and D(i) = G(i, i)². Narrow blocks are padded in front with elements that have no variance.
module cholesky_regression_generic
  use, intrinsic :: iso_c_binding, only: c_int
  use, intrinsic :: iso_fortran_env, only: int64
  use omp_lib, only: omp_get_thread_num
  use analysis_kinds_generic, only: lanes => line_length, wp
  use cholesky_pattern, only: done, pattern_address_t, pattern_at, pattern_t
  implicit none (type, external)
  private
  public :: regress

contains

  integer(c_int) function regress(address, threads, widest, covariances, coefficients, variances, work) &
    bind(C, name="cholesky_regress_generic") result(status)
    type(pattern_address_t), intent(in) :: address
    integer(c_int), value, intent(in) :: threads, widest  ! rounded up to a multiple of four
    real(wp), intent(in) :: covariances(address%covariances)
    real(wp), intent(out) :: coefficients(address%coefficients), variances(address%elements)
    real(wp), intent(out) :: work(lanes, widest, widest + 4, 0:threads - 1)
    type(pattern_t) :: p
    integer :: first, last, width

    p = pattern_at(address)
    !$omp parallel num_threads(threads) private(last, width)
    associate (g => work(:, :, :widest, omp_get_thread_num()), rows => work(:, :, widest + 1:, omp_get_thread_num()))
      g = 0
      !$omp do schedule(dynamic, 8)
      do first = 1, p%blocks, lanes
        last = min(first + lanes - 1, p%blocks)
        width = (int(maxval(p%column_start(first + 1:last + 1) - p%column_start(first:last))) + 3) / 4 * 4
        call assemble(p, first, last, width, covariances, g)
        call factorise(width, g)
        call extract(p, first, last, width, g, rows, coefficients, variances)
      end do
      !$omp end do
    end associate
    !$omp end parallel
    status = done
  end function regress

  !> The lower triangles of the blocks `first` to `last`, as (lane, column, row).
  pure subroutine assemble(p, first, last, width, covariances, g)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: first, last, width
    real(wp), intent(in) :: covariances(0:p%covariance_start(p%blocks + 1) - 1)
    real(wp), intent(inout) :: g(lanes, width, width)
    integer :: start(width + 1), b, lane, links, i, j, r, c, at, height, padding
    integer(int64) :: entry

    padding = width - int(minval(p%column_start(first + 1:last + 1) - p%column_start(first:last)))
    if (last - first + 1 < lanes) padding = width
    do r = 1, width
      g(:, :min(r, padding), r) = 0
    end do
    do b = first, last
      lane = b - first + 1
      links = int(p%link_start(b + 1) - p%link_start(b))
      start(1) = width - int(p%column_start(b + 1) - p%column_start(b))
      entry = p%entry_start(b)
      do i = 1, links
        height = p%block_start(p%link_block(p%link_start(b) + i) + 2) &
                 - p%block_start(p%link_block(p%link_start(b) + i) + 1)
        start(i + 1) = start(i) + height
        if (start(i + 1) - start(1) == i) then
          do j = 1, i
            g(lane, start(1) + j, start(i + 1)) = covariances(p%entry(entry + j))
          end do
        else if (height == 4) then
          do j = 1, i
            at = p%entry(entry + j)
            do c = start(j) + 1, start(j + 1)
              g(lane, c, start(i) + 1:start(i) + 4) = covariances(at:at + 3)
              at = at + 4
            end do
          end do
        else
          do j = 1, i
            at = p%entry(entry + j)
            do c = start(j) + 1, start(j + 1)
              do r = 1, height
                g(lane, c, start(i) + r) = covariances(at + r - 1)
              end do
              at = at + height
            end do
          end do
        end if
        entry = entry + i
      end do
    end do
  end subroutine assemble

  !> Cholesky factorisation in place, four rows at a time, with 1 / G(i, i) on the diagonal.
  !> An element that its predecessors explain to rounding error gets 0 there, and predicts nothing.
  pure subroutine factorise(width, g)
    integer, intent(in) :: width
    real(wp), intent(inout) :: g(lanes, width, width)
    real(wp), parameter :: rounding = 100 * epsilon(1.0_wp)
    real(wp) :: known(lanes, 4), pivot, kept
    integer :: i, j, r, l

    do i = 0, width - 4, 4
      do j = 1, i + 4
        call four_products(j - 1, width, 1, g(1, 1, i + 1), g(1, 1, j), known)
        if (j > i) then
          !$omp simd private(pivot, kept)
          do l = 1, lanes
            pivot = g(l, j, j) - known(l, j - i)
            kept = merge(1, 0, pivot > rounding * g(l, j, j) + tiny(pivot))
            g(l, j, j) = kept / sqrt(max(pivot, tiny(pivot)))
          end do
        end if
        do r = max(1, j - i + 1), 4
          !$omp simd
          do l = 1, lanes
            g(l, j, i + r) = (g(l, j, i + r) - known(l, r)) * g(l, j, j)
          end do
        end do
      end do
    end do
  end subroutine factorise

  !> The blocks' own rows of L and D, by back substitution.
  pure subroutine extract(p, first, last, width, g, rows, coefficients, variances)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: first, last, width
    real(wp), intent(in) :: g(lanes, width, width)
    real(wp), intent(out) :: rows(lanes, width, 4)
    real(wp), intent(inout) :: coefficients(p%coefficient_start(p%blocks + 1)), variances(p%elements)
    real(wp) :: known(lanes, 4), inverse
    integer :: top, b, j, r, l, height, padding, row

    do top = width - 4, width - 3 - maxval(p%block_start(first + 1:last + 1) - p%block_start(first:last)), -4
      rows(:, top + 1:, :) = 0
      do j = top + 4, 1, -1
        known = 0
        if (j < top + 4) call four_products(top + 4 - j, width, width, rows(1, j + 1, 1), g(1, j, j + 1), known)
        do r = 1, 4
          !$omp simd
          do l = 1, lanes
            rows(l, j, r) = -known(l, r) * g(l, j, j)
          end do
        end do
        if (j > top) rows(:, j, j - top) = 1
      end do
      do b = first, last
        height = p%block_start(b + 1) - p%block_start(b)
        padding = width - int(p%column_start(b + 1) - p%column_start(b))
        do r = max(1, width - height - top + 1), 4
          row = top + r - width + height
          do j = 0, width - padding - 1
            coefficients(p%coefficient_start(b) + j * height + row) = rows(b - first + 1, padding + j + 1, r)
          end do
          inverse = g(b - first + 1, top + r, top + r)
          variances(p%block_start(b) + row) = 0
          if (inverse > 0) variances(p%block_start(b) + row) = 1 / inverse**2
        end do
      end do
    end do
  end subroutine extract

  !> Products of four rows of x, which lie `width` apart, with every `step`-th vector of y.
  pure subroutine four_products(depth, width, step, x, y, total)
    integer, intent(in) :: depth, width, step
    real(wp), intent(in) :: x(lanes, 3 * width + depth), y(lanes, (depth - 1) * step + 1)
    real(wp), intent(out) :: total(lanes, 4)
    real(wp) :: t1(lanes), t2(lanes), t3(lanes), t4(lanes)
    integer :: k, l

    t1 = 0
    t2 = 0
    t3 = 0
    t4 = 0
    k = 0
    do while (k < depth)
      !$omp simd
      do l = 1, lanes
        t1(l) = t1(l) + x(l, k + 1) * y(l, k * step + 1)
        t2(l) = t2(l) + x(l, k + 1 + width) * y(l, k * step + 1)
        t3(l) = t3(l) + x(l, k + 1 + 2 * width) * y(l, k * step + 1)
        t4(l) = t4(l) + x(l, k + 1 + 3 * width) * y(l, k * step + 1)
      end do
      k = k + 1
    end do
    total(:, 1) = t1
    total(:, 2) = t2
    total(:, 3) = t3
    total(:, 4) = t4
  end subroutine four_products

end module cholesky_regression_generic
