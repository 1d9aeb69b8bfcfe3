!> Physical constants and the eight sigma levels, top first.
module model_constants_generic
  use model_kinds_generic, only: wp, dp
  implicit none (type, external)
  private

  real(dp), parameter, public :: pi = acos(-1.0_dp)
  real(dp), parameter, public :: earth_radius = 6.371e6_dp         ! m
  real(dp), parameter, public :: rotation_rate = 7.292e-5_dp       ! s-1
  real(wp), parameter, public :: gravity = 9.81_wp                 ! m s-2
  real(wp), parameter, public :: reference_pressure = 1.0e5_wp     ! Pa
  real(wp), parameter, public :: heat_capacity = 1004              ! J kg-1 K-1
  real(wp), parameter, public :: kappa = 2/7.0_wp
  real(wp), parameter, public :: gas_constant = kappa*heat_capacity  ! J kg-1 K-1
  real(wp), parameter, public :: latent_heat = 2501                ! J g-1: humidity is in g kg-1 throughout
  real(wp), parameter, public :: stefan_boltzmann = 5.67e-8_wp     ! W m-2 K-4
  real(wp), parameter, public :: surface_emissivity = 0.98_wp
  real(wp), parameter, public :: lapse_rate = 0.006_wp             ! K m-1
  real(wp), parameter, public :: lapse_exponent = gas_constant*lapse_rate/gravity
  real(wp), parameter, public :: hour = 3600, day = 86400          ! s

  integer, parameter, public :: nlev = 8
  !> Interface k lies below layer k.
  real(wp), parameter, public :: sigma_half(0:nlev) = [0, 5, 14, 26, 42, 60, 77, 90, 100]/100.0_wp
  real(wp), parameter, public :: thickness(nlev) = sigma_half(1:) - sigma_half(:nlev - 1)
  real(wp), parameter, public :: sigma(nlev) = (sigma_half(1:) + sigma_half(:nlev - 1))/2
  !> X at interface k is X(k) + half_weight(k) (X(k+1) - X(k)): linear in ln σ.
  real(wp), parameter, public :: half_weight(nlev - 1) = &
    log(sigma_half(1:nlev - 1)/sigma(:nlev - 1))/log(sigma(2:)/sigma(:nlev - 1))
  real(wp), parameter, public :: reference_temperature(nlev) = 288*max(0.2_wp, sigma)**lapse_exponent  ! K

  !> The rise of geopotential per kelvin through the lower half of a layer, and through a whole layer.
  real(wp), parameter, public :: half_rise(nlev) = gas_constant*log(sigma_half(1:)/sigma)
  real(wp), parameter, public :: full_rise(2:nlev) = gas_constant*log(sigma_half(2:)/sigma_half(1:nlev - 1))
  !> The zonal-mean geopotential of layer k also gets lapse_rise(k) (T(k+1) - T(k-1)).
  real(wp), parameter, public :: lapse_rise(2:nlev - 1) = &
    half_rise(2:nlev - 1)**2/(2*gas_constant*log(sigma(3:)/sigma(:nlev - 2)))
end module model_constants_generic
