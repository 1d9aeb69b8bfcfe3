!> All the physics of a set of columns. Every scheme sees the same state.
module model_physics_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, heat_capacity
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, ground_type, sun_type, radiation_type, forcing_type, rain_type, &
                                  cloud_type, per_mass
  use model_humidity_generic, only: complete_air
  use model_convection_generic, only: convect
  use model_condensation_generic, only: condense
  use model_clouds_generic, only: diagnose_clouds
  use model_shortwave_generic, only: shortwave
  use model_longwave_generic, only: longwave_type, find_transmissivities, longwave_down, longwave_up
  use model_surface_fluxes_generic, only: fluxes_type, exchange, blend
  use model_vertical_diffusion_generic, only: mixing_type, mix_vertically
  implicit none (type, external)
  private
  public :: run_physics

  type, public, bind(c) :: physics_type
    type(air_type) :: air  ! the caller sets t, q, phi, u, v and p
    type(rain_type) :: convection, condensation
    real(wp) :: convective_mass_flux(width)
    type(cloud_type) :: cloud
    type(longwave_type) :: longwave
    type(fluxes_type) :: surface
    type(mixing_type) :: mixing
    type(forcing_type) :: total
  end type physics_type

contains

  !> With `daylight`, the sunlight over its daily mean, this is a shortwave step and renews `radiation`.
  subroutine run_physics(parameters, ground, sun, land_t, sea_t, radiation, physics, daylight)
    type(parameters_type), intent(in) :: parameters
    type(ground_type), intent(in) :: ground
    type(sun_type), intent(in) :: sun
    real(wp), intent(in) :: land_t(width), sea_t(width)
    type(radiation_type), intent(inout) :: radiation
    type(physics_type), intent(inout) :: physics
    real(wp), intent(in), optional :: daylight(width)

    associate (air => physics%air, convection => physics%convection, condensation => physics%condensation, &
               longwave => physics%longwave, surface => physics%surface, total => physics%total)
      call complete_air(air)
      call convect(parameters, air, convection, physics%convective_mass_flux)
      call condense(parameters, air, convection%top, condensation)
      if (present(daylight)) then
        call diagnose_clouds(parameters, air, ground%land_fraction, convection%rate + condensation%rate, &
                             condensation%top, physics%cloud)
        call shortwave(parameters, air, physics%cloud, sun, daylight, ground%albedo, radiation)
        call find_transmissivities(parameters, air, physics%cloud, sun%polar_night, radiation)
      end if
      call longwave_down(air, radiation, longwave)
      call exchange(parameters, air, ground, land_t, sea_t, sun%root_cos_lat, radiation%surface_down, &
                    longwave%surface_down, surface)
      call longwave_up(air, radiation, surface%emitted(:, blend), surface%surface_temperature, longwave)
      call mix_vertically(parameters, air, convection%top, physics%mixing)

      total%t = convection%t + condensation%t + radiation%heating + longwave%heating + physics%mixing%t
      total%q = convection%q + condensation%q + physics%mixing%q
      total%t(:, nlev) = total%t(:, nlev) + surface%sensible(:, blend)*air%per_p*(per_mass(nlev)/heat_capacity)
      total%q(:, nlev) = total%q(:, nlev) + surface%evaporation(:, blend)*air%per_p*per_mass(nlev)
      total%u = surface%stress_u(:, blend)*air%per_p*per_mass(nlev)
      total%v = surface%stress_v(:, blend)*air%per_p*per_mass(nlev)
    end associate
  end subroutine run_physics
end module model_physics_generic
