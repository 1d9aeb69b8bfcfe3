!> The double-precision twin of kinds_single, for validation.
module model_kinds_double
  use, intrinsic :: iso_c_binding, only: wp => c_double, dp => c_double
  implicit none (type, external)
  private
  public :: wp, dp, lanes, width, exponential

  integer, parameter :: lanes = 8, width = 2*lanes

contains

  elemental real(wp) function exponential(x)
    real(wp), intent(in) :: x

    exponential = exp(x)
  end function exponential
end module model_kinds_double
