!> Noise, inflation, a new mean and lower bounds for an ensemble, in place and in one pass over it.
module local_reshaping_generic
  use, intrinsic :: iso_c_binding, only: c_int
  use analysis_kinds_generic, only: wp
  use local_plan, only: long, success
  implicit none (type, external)
  private
  public :: reshape_ensemble

  integer(long), parameter :: chunk = 512
  integer(long), parameter :: least_parallel_work = 400000  ! members times elements

contains

  !> ensemble ← new_mean + factor × factors × (x - mean of x), where x = ensemble + amplitude × noise.
  !> Values below `bounds` are raised to it, and the others shrunk so that the mean does not rise with them.
  integer(c_int) function reshape_ensemble(elements, members, ensemble, factor, factors, new_mean, noise, amplitude, &
                                           bounds) bind(C, name="reshape_generic_precision")
    integer(long), value, intent(in) :: elements, members
    real(wp), intent(inout) :: ensemble(elements, members)
    real(wp), value, intent(in) :: factor
    real(wp), intent(in), optional :: factors(elements), new_mean(elements), bounds(elements)
    real(wp), intent(in), optional :: noise(elements, members), amplitude(elements)
    integer(long) :: first

    reshape_ensemble = success
    if (elements*members < least_parallel_work) then
      do first = 1, elements, chunk
        call reshape_chunk(first, min(first + chunk - 1, elements))
      end do
      return
    end if
    !$omp parallel do schedule(dynamic, 4)
    do first = 1, elements, chunk
      call reshape_chunk(first, min(first + chunk - 1, elements))
    end do

  contains

    subroutine reshape_chunk(from, to)
      integer(long), intent(in) :: from, to
      real(wp), dimension(chunk) :: origin, offset, scale, centre, raised
      integer(long) :: m, n

      n = to - from + 1
      origin(:n) = ensemble(from:to, 1)  ! differences from it are small, so little is lost in their sum
      offset(:n) = 0
      do m = 1, members
        if (present(noise)) ensemble(from:to, m) = ensemble(from:to, m) + amplitude(from:to)*noise(from:to, m)
        offset(:n) = offset(:n) + (ensemble(from:to, m) - origin(:n))
      end do
      origin(:n) = origin(:n) + offset(:n)/real(members, wp)
      scale(:n) = factor
      if (present(factors)) scale(:n) = factor*factors(from:to)
      centre(:n) = origin(:n)
      if (present(new_mean)) centre(:n) = new_mean(from:to)
      do m = 1, members
        ensemble(from:to, m) = centre(:n) + scale(:n)*(ensemble(from:to, m) - origin(:n))
      end do

      if (.not. present(bounds)) return
      if (all(bounds(from:to) < -huge(factor))) return
      raised(:n) = 0
      do m = 1, members
        raised(:n) = raised(:n) + max(bounds(from:to) - ensemble(from:to, m), 0.0_wp)
      end do
      centre(:n) = max(centre(:n) - bounds(from:to), 0.0_wp)
      scale(:n) = centre(:n)/max(centre(:n) + raised(:n)/real(members, wp), tiny(factor))
      do m = 1, members
        where (raised(:n) > 0) ensemble(from:to, m) = &
          bounds(from:to) + scale(:n)*max(ensemble(from:to, m) - bounds(from:to), 0.0_wp)
      end do
    end subroutine reshape_chunk
  end function reshape_ensemble
end module local_reshaping_generic
