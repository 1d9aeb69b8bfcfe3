!> A sparse precision matrix Lᵀ diag(p) L: rank-one updates of its factors, and solves with them.
!>
!> L has a unit diagonal. Row i holds the rest in `first(i)` to `first(i+1) − 1`, by rising column, all from 0.
!> The pattern includes its fill: all other columns of a row also appear in the row of its last column.
module rank_one
  use, intrinsic :: iso_c_binding, only: c_int, c_int64_t, wp => c_double
  implicit none (type, external)
  private
  public :: rank_one_updates, rank_one_solve

  real(wp), parameter :: negligible = 1.0e-32_wp  ! squared remainder of z, relative to z, at which an update ends

contains

  !> Add z zᵀ for each sparse row z, whose columns must lie within one row of L, diagonal included.
  integer(c_int) function rank_one_updates(n, first, column, lower, precisions, count, z_first, z_column, z_value) &
    result(status) bind(C)
    integer(c_int), value, intent(in) :: n, count
    integer(c_int64_t), intent(in) :: first(0:n), column(0:first(n) - 1)
    real(wp), intent(inout) :: lower(0:first(n) - 1), precisions(0:n - 1)
    integer(c_int64_t), intent(in) :: z_first(0:count), z_column(0:z_first(count) - 1)
    real(wp), intent(in) :: z_value(0:z_first(count) - 1)
    real(wp), allocatable :: z(:)
    real(wp) :: weight, pivot, updated, gain, left, enough
    integer(c_int64_t) :: i, k
    integer :: update

    allocate (z(0:n - 1), source=0.0_wp, stat=status)
    if (status /= 0) return
    do update = 0, count - 1
      if (z_first(update + 1) == z_first(update)) cycle
      associate (columns => z_column(z_first(update):z_first(update + 1) - 1), &
                 values => z_value(z_first(update):z_first(update + 1) - 1))
        z(columns) = values
        i = maxval(columns)
        enough = negligible * sum(values**2 / precisions(columns))
      end associate
      weight = 1.0_wp
      do
        pivot = z(i)
        z(i) = 0.0_wp
        updated = precisions(i) + weight * pivot**2
        gain = weight * pivot / updated
        weight = weight * precisions(i) / updated
        precisions(i) = updated
        left = 0.0_wp
        do k = first(i), first(i + 1) - 1
          z(column(k)) = z(column(k)) - pivot * lower(k)
          lower(k) = lower(k) + gain * z(column(k))
          left = left + z(column(k))**2 / precisions(column(k))
        end do
        if (.not. weight * left > min(enough, negligible)) exit
        i = column(first(i + 1) - 1)
      end do
      z(column(first(i):first(i + 1) - 1)) = 0.0_wp
    end do
  end function rank_one_updates

  !> Replace each vector v by L⁻¹ v, or by L⁻ᵀ v if `transposed` is not 0.
  integer(c_int) function rank_one_solve(n, first, column, lower, transposed, count, vectors) result(status) bind(C)
    integer(c_int), value, intent(in) :: n, transposed, count
    integer(c_int64_t), intent(in) :: first(0:n), column(0:first(n) - 1)
    real(wp), intent(in) :: lower(0:first(n) - 1)
    real(wp), intent(inout) :: vectors(count, 0:n - 1)
    integer(c_int64_t) :: i, k
    integer :: v

    if (transposed == 0) then
      do i = 0, n - 1
        do k = first(i), first(i + 1) - 1
          do concurrent(v=1:count)
            vectors(v, i) = vectors(v, i) - lower(k) * vectors(v, column(k))
          end do
        end do
      end do
    else
      do i = n - 1, 0, -1
        do k = first(i), first(i + 1) - 1
          do concurrent(v=1:count)
            vectors(v, column(k)) = vectors(v, column(k)) - lower(k) * vectors(v, i)
          end do
        end do
      end do
    end if
    status = 0
  end function rank_one_solve

end module rank_one
