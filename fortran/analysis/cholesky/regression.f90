!> Regressions of each element on its predecessors.
!>
!> The regularised correlations of a block and its predecessors are factorised as G Gᵀ. Row i of L is then row i of
!> G⁻¹ scaled to a unit diagonal, and D(i) = G(i, i)².
module cholesky_regression_generic
  use, intrinsic :: iso_c_binding, only: c_double, c_int
  use, intrinsic :: iso_fortran_env, only: int64
  use cholesky_kinds_generic, only: lanes, wp
  use cholesky_memory_generic, only: aligned
  use cholesky_pattern, only: done, no_memory, pattern_address_t, pattern_at, pattern_t, regularisation_t, site_weights
  implicit none (type, external)
  private
  public :: regress

contains

  !> L and D of the covariance A C A + diag(noise), where C is the regularised correlation and A = diag(amplitude).
  integer(c_int) function regress(address, regularisation, members, fields, field_weights, deviations, amplitude, &
                                  noise, coefficients, variances) &
    bind(C, name="cholesky_regress_generic") result(status)
    type(pattern_address_t), intent(in) :: address
    type(regularisation_t), intent(in) :: regularisation
    integer(c_int), value, intent(in) :: members, fields
    real(wp), intent(in) :: field_weights(0:fields - 1, 0:fields - 1)  ! alike for all the fields of a block
    real(wp), intent(in) :: deviations(int(address%elements, int64) * members)
    real(wp), intent(in) :: amplitude(address%elements), noise(address%elements)
    real(wp), intent(out) :: coefficients(0:address%coefficients - 1), variances(address%elements)
    type(pattern_t) :: p
    real(c_double), allocatable :: sample(:, :), fixed(:, :)
    real(wp), allocatable, target :: panel(:), g(:)
    real(wp), allocatable :: inverse_pivot(:), rows(:, :)
    integer :: site, b, first, height, width, tall, failure

    p = pattern_at(address)
    status = done
    !$omp parallel private(sample, fixed, panel, g, inverse_pivot, rows, b, first, height, width, tall, failure) &
    !$omp reduction(max:status) if (p%elements > 200)
    tall = round_up(p%widest, lanes)
    ! allow(multiple-allocations-with-stat)
    allocate (sample(p%slots, p%slots), fixed(p%slots, p%slots), inverse_pivot(tall), rows(4, tall), stat=failure)
    ! allow(multiple-allocations-with-stat)
    if (failure == 0) allocate (panel(tall * members + lanes), g(tall * tall + lanes), source=0.0_wp, stat=failure)
    status = merge(done, no_memory, failure == 0)
    !$omp do schedule(dynamic, 8)
    do site = 1, p%sites
      if (failure /= 0) cycle
      call site_weights(p, site, regularisation, sample, fixed)
      do b = p%site_start(site) + 1, p%site_start(site + 1)
        first = p%block_start(b)
        height = p%block_start(b + 1) - first
        width = int(p%column_start(b + 1) - p%column_start(b))
        tall = round_up(width, lanes)
        call gather_members(p, b, members, tall, deviations, panel(aligned(panel):))
        call factorise(p, b, members, fields, tall, field_weights, sample, fixed, real(regularisation%ridge, wp), &
                       amplitude, noise, panel(aligned(panel):), g(aligned(g):), inverse_pivot)
        call last_rows(height, width, tall, g(aligned(g):), inverse_pivot, rows, &
                       coefficients(p%coefficient_start(b):), variances(first + 1:))
      end do
    end do
    !$omp end do
    !$omp end parallel
  end function regress

  pure integer function round_up(number, unit)
    integer, intent(in) :: number, unit

    round_up = (number + unit - 1) / unit * unit
  end function round_up

  !> The members' deviations at the columns of block b, side by side.
  subroutine gather_members(p, b, members, tall, deviations, panel)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: b, members, tall
    real(wp), intent(in) :: deviations(int(p%elements, int64) * members)
    real(wp), intent(inout) :: panel(tall, members)
    integer(int64) :: link, from
    integer :: i, k, height, row

    row = 0
    do link = p%link_start(b) + 1, p%link_start(b + 1)
      from = p%block_start(p%link_block(link) + 1)
      height = int(p%block_start(p%link_block(link) + 2) - from)
      from = from * members
      if (height == 4) then
        !GCC$ unroll 4
        do k = 1, members
          panel(row + 1:row + 4, k) = deviations(from + 4 * k - 3:from + 4 * k)
        end do
      else
        do i = 1, height
          !GCC$ unroll 4
          do k = 1, members
            panel(row + i, k) = deviations(from + (k - 1) * height + i)
          end do
        end do
      end if
      row = row + height
    end do
  end subroutine gather_members

  !> Left-looking Cholesky factorisation of the regularised covariance, which is formed four columns at a time.
  !> A column that its predecessors explain to rounding error gets a zero pivot, and predicts nothing.
  subroutine factorise(p, b, members, fields, tall, field_weights, sample, fixed, ridge, amplitude, noise, panel, &
                       g, inverse_pivot)
    type(pattern_t), intent(in) :: p
    integer, intent(in) :: b, members, fields, tall
    real(wp), intent(in) :: field_weights(0:fields - 1, 0:fields - 1), ridge
    real(c_double), intent(in) :: sample(0:p%slots - 1, 0:p%slots - 1), fixed(0:p%slots - 1, 0:p%slots - 1)
    real(wp), intent(in) :: amplitude(0:p%elements - 1), noise(0:p%elements - 1), panel(tall, members)
    real(wp), intent(inout) :: g(tall, tall), inverse_pivot(tall)
    real(wp), parameter :: rounding = 100 * epsilon(1.0_wp)
    real(wp) :: scales(tall), extra(tall), sample_weight(tall, 4), fixed_weight(tall, 4)
    real(wp) :: tile(lanes, 4), known(lanes, 4), pivot, corner(4, 4)
    integer :: field(tall), slot(tall), owner(tall), which(4)
    integer(int64) :: link
    integer :: width, i, j, c, k, top, element, first

    scales = 0
    extra = 0
    field = 0
    slot = 0
    owner = 0
    width = 0
    do link = p%link_start(b) + 1, p%link_start(b + 1)
      first = p%block_start(p%link_block(link) + 1)
      do element = first, p%block_start(p%link_block(link) + 2) - 1
        width = width + 1
        scales(width) = amplitude(element)
        extra(width) = ridge * amplitude(element)**2 + noise(element)
        field(width) = p%field(element + 1)
        slot(width) = p%link_slot(link)
        owner(width) = first
      end do
    end do

    do j = 0, width - 1, 4
      top = j / lanes * lanes
      which = 1
      do c = 1, 4
        if (c > 1) then  ! columns of one block share their weights
          which(c) = which(c - 1)
          if (owner(j + c) == owner(j + c - 1) .or. j + c > width) cycle
          which(c) = c
        end if
        do i = top + 1, tall
          sample_weight(i, c) = real(sample(slot(i), slot(j + c)), wp) * field_weights(field(i), field(j + c))
          fixed_weight(i, c) = real(fixed(slot(i), slot(j + c)), wp)
        end do
      end do

      do i = top, tall - 1, lanes
        call tile_product(tall, members, panel, i, j, tile)
        call tile_product(tall, j, g, i, j, known)
        do c = 1, 4
          !$omp simd
          do k = 1, lanes
            g(i + k, j + c) = scales(i + k) * scales(j + c) * (tile(k, c) * sample_weight(i + k, which(c)) &
                              + merge(1, 0, field(i + k) == field(j + c)) * fixed_weight(i + k, which(c))) - known(k, c)
          end do
        end do
      end do

      corner = g(j + 1:j + 4, j + 1:j + 4)
      !GCC$ unroll 4
      do c = 1, 4
        pivot = corner(c, c) + extra(j + c)
        inverse_pivot(j + c) = 0
        if (pivot > rounding * scales(j + c)**2 + tiny(pivot)) inverse_pivot(j + c) = 1 / sqrt(pivot)
        corner(:, c) = corner(:, c) * inverse_pivot(j + c)
        !GCC$ unroll 3
        do k = c + 1, 4
          corner(:, k) = corner(:, k) - corner(:, c) * corner(k, c)
        end do
      end do
      ! The diagonal of G, and what lies above it, is left unset: `inverse_pivot` stands for it.
      do i = top, tall - 1, lanes
        !$omp simd
        do k = i + 1, i + lanes
          g(k, j + 1) = g(k, j + 1) * inverse_pivot(j + 1)
          g(k, j + 2) = (g(k, j + 2) - g(k, j + 1) * corner(2, 1)) * inverse_pivot(j + 2)
          g(k, j + 3) = (g(k, j + 3) - g(k, j + 1) * corner(3, 1) - g(k, j + 2) * corner(3, 2)) * inverse_pivot(j + 3)
          g(k, j + 4) = (g(k, j + 4) - g(k, j + 1) * corner(4, 1) - g(k, j + 2) * corner(4, 2) &
                         - g(k, j + 3) * corner(4, 3)) * inverse_pivot(j + 4)
        end do
      end do
    end do
  end subroutine factorise

  !> Products of rows i + 1 … i + lanes of a matrix with its rows j + 1 … j + 4, summed in registers.
  pure subroutine tile_product(tall, depth, matrix, i, j, tile)
    integer, intent(in) :: tall, depth, i, j
    real(wp), intent(in) :: matrix(tall, depth)
    real(wp), intent(out) :: tile(lanes, 4)
    real(wp) :: t1(lanes), t2(lanes), t3(lanes), t4(lanes)
    integer :: k, l

    t1 = 0
    t2 = 0
    t3 = 0
    t4 = 0
    do k = 1, depth
      !$omp simd
      do l = 1, lanes
        t1(l) = t1(l) + matrix(i + l, k) * matrix(j + 1, k)
        t2(l) = t2(l) + matrix(i + l, k) * matrix(j + 2, k)
        t3(l) = t3(l) + matrix(i + l, k) * matrix(j + 3, k)
        t4(l) = t4(l) + matrix(i + l, k) * matrix(j + 4, k)
      end do
    end do
    tile(:, 1) = t1
    tile(:, 2) = t2
    tile(:, 3) = t3
    tile(:, 4) = t4
  end subroutine tile_product

  !> The last `height` rows of L and D, by back substitution on four rows and four columns at a time.
  pure subroutine last_rows(height, width, tall, g, inverse_pivot, rows, coefficients, variances)
    integer, intent(in) :: height, width, tall
    real(wp), intent(in) :: g(tall, tall), inverse_pivot(tall)
    real(wp), intent(out) :: rows(4, tall), coefficients(height, width), variances(height)
    real(wp) :: sums(4, 4), s1(4), s2(4), s3(4), s4(4)
    integer :: first, r, j, c, k, own

    do first = 0, height - 1, 4
      own = width - height + first
      do j = (width - 1) / 4 * 4, 0, -4
        s1 = 0
        s2 = 0
        s3 = 0
        s4 = 0
        do k = width, j + 5, -1
          !$omp simd
          do r = 1, 4
            s1(r) = s1(r) + rows(r, k) * g(k, j + 1)
            s2(r) = s2(r) + rows(r, k) * g(k, j + 2)
            s3(r) = s3(r) + rows(r, k) * g(k, j + 3)
            s4(r) = s4(r) + rows(r, k) * g(k, j + 4)
          end do
        end do
        sums(:, 1) = s1
        sums(:, 2) = s2
        sums(:, 3) = s3
        sums(:, 4) = s4
        !GCC$ unroll 4
        do c = 4, 1, -1
          rows(:, j + c) = merge(1.0_wp, -sums(:, c) * inverse_pivot(j + c), own + [1, 2, 3, 4] == j + c)
          if (j + c > width) cycle
          !GCC$ unroll 3
          do k = 1, c - 1
            sums(:, k) = sums(:, k) + rows(:, j + c) * g(j + c, j + k)
          end do
        end do
      end do
      do r = 1, min(4, height - first)
        coefficients(first + r, :) = rows(r, :width)
        variances(first + r) = 0
        if (inverse_pivot(own + r) > 0) variances(first + r) = 1 / inverse_pivot(own + r)**2
      end do
    end do
  end subroutine last_rows

end module cholesky_regression_generic
