!> Vectors that straddle two cache lines load at half speed.
module cholesky_memory_generic
  use, intrinsic :: iso_c_binding, only: c_intptr_t, c_loc
  use cholesky_kinds_generic, only: lanes, wp
  implicit none (type, external)
  private
  public :: aligned

contains

  !> The first index of `array` that starts a cache line.
  integer function aligned(array)
    real(wp), intent(in), target, contiguous :: array(:)

    aligned = 1 + int(modulo(-transfer(c_loc(array), 0_c_intptr_t), 64_c_intptr_t)) / (64 / lanes)
  end function aligned

end module cholesky_memory_generic
