!> The mean and variance of an ensemble, in one pass over it.
module local_moments_generic
  use, intrinsic :: iso_c_binding, only: c_int
  use analysis_kinds_generic, only: wp
  use local_plan, only: long, success
  implicit none (type, external)
  private
  public :: moments

  integer(long), parameter :: chunk = 2048
  integer(long), parameter :: least_parallel_work = 400000  ! members times elements

contains

  integer(c_int) function moments(elements, members, ensemble, results) bind(C, name="moments_generic_precision")
    integer(long), value, intent(in) :: elements, members
    real(wp), intent(in) :: ensemble(elements, members)
    real(wp), intent(out) :: results(elements, 2)  ! mean, variance
    integer(long) :: first

    moments = success
    if (elements * members < least_parallel_work) then  ! even a team of one costs a microsecond
      do first = 1, elements, chunk
        call sum_chunk(first, min(first + chunk - 1, elements))
      end do
      return
    end if
    !$omp parallel do
    do first = 1, elements, chunk
      call sum_chunk(first, min(first + chunk - 1, elements))
    end do

  contains

    !> Differences from the first member are of the size of the spread, so little cancels.
    subroutine sum_chunk(from, to)
      integer(long), intent(in) :: from, to
      integer(long) :: i, m
      real(wp) :: difference, squares

      results(from:to, :) = 0
      do m = 2, members
        do i = from, to
          difference = ensemble(i, m) - ensemble(i, 1)
          results(i, 1) = results(i, 1) + difference
          results(i, 2) = results(i, 2) + difference**2
        end do
      end do
      do i = from, to
        difference = results(i, 1) / real(members, wp)
        squares = results(i, 2) - difference * results(i, 1)
        results(i, 1) = ensemble(i, 1) + difference
        results(i, 2) = merge(0.0_wp, squares, squares < 0) / real(max(members - 1, 1_long), wp)
      end do
    end subroutine sum_chunk

  end function moments

end module local_moments_generic
