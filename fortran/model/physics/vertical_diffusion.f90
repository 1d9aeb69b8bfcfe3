!> Shallow convection, slow diffusion of moisture, and the removal of nearly dry-adiabatic lapse rates.
module model_vertical_diffusion_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, sigma, sigma_half, thickness, heat_capacity, latent_heat, hour
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, no_layer
  implicit none (type, external)
  private
  public :: mix_vertically

  integer, parameter :: highest_moist_layer = 5
  real(wp), parameter :: adjustment_time = 6*hour
  real(wp), parameter :: under_deep_convection = 0.5_wp  ! factor on shallow convection
  real(wp), parameter :: critical_gradient = 0.5_wp      ! of relative humidity in σ
  real(wp), parameter :: least_stability = 0.1_wp        ! ∂s/∂Φ
  real(wp), parameter :: mean_thickness = (sigma_half(nlev - 1) - sigma_half(1))/(nlev - 2)

  type, public, bind(c) :: mixing_type
    real(wp), dimension(width, nlev) :: t, q  ! tendencies
  end type mixing_type

contains

  subroutine mix_vertically(parameters, air, convective_top, mixing)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    real(wp), intent(in) :: convective_top(width)
    type(mixing_type), intent(out) :: mixing
    real(wp) :: diffusivity, shallow, instability, contrast, heat, cooling, water_above, water_below, lifted
    integer :: i, k

    diffusivity = mean_thickness/(hour*parameters%moisture_diffusion_hours)
    do i = 1, width
      shallow = merge(under_deep_convection, 1.0_wp, convective_top(i) < no_layer) &
                *(thickness(nlev)/(hour*parameters%shallow_convection_hours))
      instability = air%s(i, nlev) - air%s(i, nlev - 1) + latent_heat*(air%q(i, nlev) - air%qsat(i, nlev - 1))
      cooling = 0
      water_below = 0
      !GCC$ unroll 8
      do k = 1, nlev - 1
        ! Upward fluxes through the interface below layer k, in units of σ.
        water_above = water_below
        if (k >= highest_moist_layer) then
          contrast = air%rh(i, k + 1) - air%rh(i, k)
          water_below = diffusivity*sigma_half(k)*air%qsat(i, k)*contrast
          water_below = merge(water_below, 0.0_wp, contrast >= critical_gradient*(sigma(k + 1) - sigma(k)))
        end if
        heat = (mean_thickness/(heat_capacity*adjustment_time)) &
               *max(air%s(i, k + 1) + least_stability*(air%phi(i, k) - air%phi(i, k + 1)) - air%s(i, k), 0.0_wp)
        if (k == nlev - 1) then
          lifted = shallow*air%qsat(i, nlev)*max(contrast, 0.0_wp)
          water_below = merge(lifted, water_below, instability >= 0)
          heat = heat + shallow*max(instability, 0.0_wp)*(1/heat_capacity)
        end if
        mixing%q(i, k) = (water_below - water_above)*(1/thickness(k))
        mixing%t(i, k) = heat*(1/thickness(k)) - cooling
        cooling = cooling + heat*(1/(1 - sigma_half(k)))  ! the heat comes from all the layers below
      end do
      mixing%q(i, nlev) = -water_below*(1/thickness(nlev))
      mixing%t(i, nlev) = -cooling
    end do
  end subroutine mix_vertically
end module model_vertical_diffusion_generic
