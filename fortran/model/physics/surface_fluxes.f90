!> Bulk fluxes over land and over sea at every point, and the land's skin temperature from its energy balance.
module model_surface_fluxes_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, sigma, heat_capacity, latent_heat, gas_constant, reference_pressure, &
                                     stefan_boltzmann, surface_emissivity
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, ground_type
  use model_humidity_generic, only: saturation
  implicit none (type, external)
  private
  public :: exchange

  integer, parameter, public :: land = 1, sea = 2, blend = 3
  real(wp), parameter :: wind_share = 0.95_wp       ! near the surface, of the lowest level's
  real(wp), parameter :: skin_warming = 0.01_wp     ! K per W m-2
  real(wp), parameter :: skin_conductance = 7       ! W m-2 K-1
  real(wp), parameter :: stability_range = 3, stability_effect = 0.67_wp  ! K; a fraction
  real(wp), parameter :: extrapolation = log(0.99_wp/sigma(nlev))/log(sigma(nlev)/sigma(nlev - 1))
  real(wp), parameter :: emission = surface_emissivity*stefan_boltzmann

  !> Heat (W m-2) and water (g m-2 s-1) are positive upward; stresses (N m-2) act on the air.
  type, public, bind(c) :: fluxes_type
    real(wp), dimension(width, 3) :: stress_u, stress_v, sensible, evaporation, emitted
    real(wp), dimension(width) :: into_land, into_sea
    real(wp), dimension(width) :: surface_temperature, skin_temperature, air_temperature  ! K; the skin is the land's
  end type fluxes_type

contains

  subroutine exchange(parameters, air, ground, land_t, sea_t, root_cos_lat, shortwave, longwave, fluxes)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    type(ground_type), intent(in) :: ground
    real(wp), dimension(width), intent(in) :: land_t, sea_t, root_cos_lat
    real(wp), dimension(width), intent(in) :: shortwave, longwave  ! downward at the surface
    type(fluxes_type), intent(out) :: fluxes
    real(wp) :: warming, land_air, sea_air, ventilation, theta, sunshine, skin, transfer, qsat, slope, change
    real(wp) :: sensible, evaporation, emitted, drag
    integer :: i

    do i = 1, width
      associate (t => air%t(i, nlev), q => air%q(i, nlev), p => air%p(i), wetness => ground%soil_availability(i))
        warming = extrapolation*max(t - air%t(i, nlev - 1), 0.0_wp)
        land_air = t + warming
        sea_air = land_air - ground%geopotential(i)*warming*(1/(gas_constant*288*log(sigma(nlev))))
        fluxes%air_temperature(i) = sea_air + ground%land_fraction(i)*(land_air - sea_air)
        ventilation = (reference_pressure/gas_constant)*p/fluxes%air_temperature(i) &
                      *sqrt(wind_share**2*(air%u(i)**2 + air%v(i)**2) + parameters%gust_speed**2)
        theta = t + air%phi(i, nlev)*(1/heat_capacity)

        ! Land: fluxes at a first guess of the skin temperature, then one Newton step on its energy balance.
        sunshine = shortwave(i)*(1 - ground%land_albedo(i))
        skin = land_t(i) + skin_warming*root_cos_lat(i)*sunshine*p
        transfer = parameters%land_exchange*ventilation &
                   *stability_factor(skin - (theta - ground%geopotential(i)*(1/heat_capacity)))
        qsat = saturation(skin, p)
        sensible = heat_capacity*transfer*(skin - land_air)
        evaporation = transfer*max(0.0_wp, wetness*qsat - q)
        emitted = emission*skin**4
        slope = wetness*(saturation(skin + 1, p) - qsat)
        slope = merge(slope, 0.0_wp, evaporation > 0)
        change = (sunshine + longwave(i) - emitted - sensible - latent_heat*evaporation &
                  - skin_conductance*(skin - land_t(i))) &
                 /(skin_conductance + 4*emission*skin**3 + transfer*(heat_capacity + latent_heat*slope))
        drag = parameters%land_drag*ventilation*ground%drag_factor(i)
        fluxes%stress_u(i, land) = -drag*air%u(i)
        fluxes%stress_v(i, land) = -drag*air%v(i)
        fluxes%sensible(i, land) = sensible + heat_capacity*transfer*change
        fluxes%evaporation(i, land) = evaporation + transfer*slope*change
        fluxes%emitted(i, land) = emitted + 4*emission*skin**3*change
        fluxes%skin_temperature(i) = skin + change
        fluxes%into_land(i) = skin_conductance*(skin + change - land_t(i))

        ventilation = ventilation*stability_factor(sea_t(i) - theta)
        fluxes%stress_u(i, sea) = -parameters%sea_drag*ventilation*air%u(i)
        fluxes%stress_v(i, sea) = -parameters%sea_drag*ventilation*air%v(i)
        fluxes%sensible(i, sea) = heat_capacity*parameters%sea_exchange*ventilation*(sea_t(i) - sea_air)
        fluxes%evaporation(i, sea) = parameters%sea_exchange*ventilation*(saturation(sea_t(i), p) - q)
        fluxes%emitted(i, sea) = emission*sea_t(i)**4
        fluxes%into_sea(i) = shortwave(i)*(1 - ground%sea_albedo(i)) + longwave(i) - fluxes%emitted(i, sea) &
                             - fluxes%sensible(i, sea) - latent_heat*fluxes%evaporation(i, sea)
      end associate
    end do
    call mix(fluxes%stress_u)
    call mix(fluxes%stress_v)
    call mix(fluxes%sensible)
    call mix(fluxes%evaporation)
    call mix(fluxes%emitted)
    fluxes%surface_temperature = sea_t + ground%land_fraction*(land_t - sea_t)

  contains

    subroutine mix(flux)
      real(wp), intent(inout) :: flux(width, 3)

      flux(:, blend) = flux(:, sea) + ground%land_fraction*(flux(:, land) - flux(:, sea))
    end subroutine mix
  end subroutine exchange

  !> A surface warmer than the air by `contrast` (K) exchanges more; a colder one less, at half the rate.
  pure real(wp) function stability_factor(contrast)
    real(wp), value, intent(in) :: contrast

    stability_factor = 1 + (stability_effect/stability_range) &
                       *min(stability_range, max(-stability_range, contrast, contrast/2))
  end function stability_factor
end module model_surface_fluxes_generic
