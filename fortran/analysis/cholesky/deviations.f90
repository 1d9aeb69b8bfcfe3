!> The ensemble in the layout that the regressions read.
module cholesky_deviations_generic
  use, intrinsic :: iso_c_binding, only: c_double, c_int
  use, intrinsic :: iso_fortran_env, only: int64
  use cholesky_kinds_generic, only: wp
  use cholesky_pattern, only: no_memory, not_finite, pattern_address_t, pattern_at, pattern_t
  implicit none (type, external)
  private
  public :: standardise

contains

  !> Deviations from the mean, scaled to unit length (or zero) and stored block by block as (row, member).
  integer(c_int) function standardise(address, members, ensemble, deviations, spreads) &
    bind(C, name="cholesky_standardise_generic") result(status)
    type(pattern_address_t), intent(in) :: address
    integer(c_int), value, intent(in) :: members
    real(wp), intent(in) :: ensemble(address%elements, members)
    real(wp), intent(out) :: deviations(int(address%elements, int64) * members)
    real(c_double), intent(out) :: spreads(address%elements)  ! in the pattern's order
    integer, parameter :: batch = 64
    type(pattern_t) :: p
    integer(int64), allocatable :: offset(:)
    integer, allocatable :: place(:), step(:)
    real(c_double) :: mean(batch), squares(batch), factor(batch)
    real(wp) :: scaled(batch)
    integer :: b, i, k, first, last, n

    p = pattern_at(address)
    ! allow(multiple-allocations-with-stat)
    allocate (offset(p%elements), place(p%elements), step(p%elements), stat=status)
    if (status /= 0) status = no_memory
    if (status /= 0) return
    do b = 1, p%blocks
      first = p%block_start(b)
      do i = first + 1, p%block_start(b + 1)
        place(p%order(i) + 1) = i
        offset(p%order(i) + 1) = int(first, int64) * members + i - first
        step(p%order(i) + 1) = p%block_start(b + 1) - first
      end do
    end do

    !$omp parallel do private(mean, squares, factor, scaled, i, k, last, n) reduction(max:status) &
    !$omp if (p%elements > 2000)
    do first = 1, p%elements, batch
      last = min(first + batch - 1, p%elements)
      n = last - first + 1
      ! Summing differences from the first member makes the spread of equal members exactly zero.
      mean = 0
      do k = 2, members
        mean(:n) = mean(:n) + (real(ensemble(first:last, k), c_double) - ensemble(first:last, 1))
      end do
      mean(:n) = ensemble(first:last, 1) + mean(:n) / members
      squares = 0
      do k = 1, members
        squares(:n) = squares(:n) + (ensemble(first:last, k) - mean(:n))**2
      end do
      if (.not. all(squares <= huge(squares))) status = not_finite
      factor = merge(1 / sqrt(max(squares, tiny(squares))), 0.0_c_double, squares > tiny(squares))
      spreads(place(first:last)) = factor(:n) * squares(:n) / sqrt(members - 1.0_c_double)
      do k = 1, members
        scaled(:n) = real((ensemble(first:last, k) - mean(:n)) * factor(:n), wp)
        do i = first, last
          deviations(offset(i) + (k - 1) * step(i)) = scaled(i - first + 1)
        end do
      end do
    end do
    !$omp end parallel do
  end function standardise

end module cholesky_deviations_generic
