!> One time level of the prognostic variables, or their tendencies, in spectral space.
module model_state_generic
  use model_kinds_generic, only: wp
  implicit none (type, external)
  private

  !> Vorticity and divergence (s-1), temperature (K) and specific humidity (g kg-1).
  integer, parameter, public :: vor = 1, div = 2, temp = 3, hum = 4, variables = 4

  type, public :: state_type
    real(wp), pointer, contiguous :: air(:, :, :, :)  ! a bundle for each variable
    real(wp), pointer, contiguous :: log_ps(:, :)     ! ln(ps/p0): (real or imaginary, coefficient)
  end type state_type
end module model_state_generic
