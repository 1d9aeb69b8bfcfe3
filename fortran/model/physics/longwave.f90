!> Thermal radiation in four bands (window, CO2, weak and strong water vapour) and a black one.
module model_longwave_generic
  use model_kinds_generic, only: wp, width, exponential
  use model_constants_generic, only: nlev, thickness, half_weight, heat_capacity, stefan_boltzmann, surface_emissivity
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, cloud_type, radiation_type, per_mass
  implicit none (type, external)
  private
  public :: find_transmissivities, longwave_down, longwave_up

  integer, parameter :: bands = 4
  real(wp), parameter :: black = 0.05_wp  ! share of the spectrum
  ! Absorptivities per 1e5 Pa; those of vapour also per g kg-1.
  real(wp), parameter :: window = 0.3_wp, weak_vapour = 0.7_wp, strong_vapour = 50
  real(wp), parameter :: thick_cloud = 12, thin_cloud = 0.6_wp

  !> Fluxes and absorbed energy in W m-2.
  type, public, bind(c) :: longwave_type
    real(wp) :: emitted_up(width, nlev, bands), body(width, nlev)
    real(wp) :: band_down(width, bands), absorbed_down(width, nlev), surface_down(width)
    real(wp) :: heating(width, nlev), outgoing(width)  ! K s-1; W m-2
  end type longwave_type

contains

  subroutine find_transmissivities(parameters, air, cloud, polar_night, radiation)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    type(cloud_type), intent(in) :: cloud
    real(wp), intent(in) :: polar_night(width)
    type(radiation_type), intent(inout) :: radiation
    real(wp) :: path, cover, cloudy, moist
    integer :: i, k

    do k = 1, nlev
      cloudy = merge(1, 0, k > 2 .and. k < nlev)
      moist = merge(1, 0, k > 1)
      !$omp simd private(path, cover)
      do i = 1, width
        path = -thickness(k)*air%p(i)
        cover = cloudy*cloud%cover(i)
        radiation%transmissivity(i, k, 1) = &
          exponential(path*(window + cover*merge(thick_cloud, thin_cloud, cloud%top(i) <= k)))
        radiation%transmissivity(i, k, 2) = exponential(path*parameters%co2_absorptivity)
        radiation%transmissivity(i, k, 3) = exponential(path*max(moist*weak_vapour*air%q(i, k), thin_cloud*cover))
        radiation%transmissivity(i, k, 4) = exponential(path*max(moist*strong_vapour*air%q(i, k), thin_cloud*cover))
      end do
    end do
    radiation%polar_cooling = air%p*polar_night
    radiation%black_share = air%p*(black/(thickness(1) + thickness(2)))
  end subroutine find_transmissivities

  subroutine longwave_down(air, radiation, longwave)
    type(air_type), intent(in) :: air
    type(radiation_type), intent(in) :: radiation
    type(longwave_type), intent(out) :: longwave
    real(wp) :: flux(bands), share(bands), t, t_above, t_below, body, slope, opacity, total, entering
    integer :: i, k, b

    do i = 1, width
      flux = 0
      total = 0
      t_below = air%t(i, 1)
      !GCC$ unroll 8
      do k = 1, nlev
        t = air%t(i, k)
        t_above = t_below
        t_below = t + half_weight(min(k, nlev - 1))*(air%t(i, min(k + 1, nlev)) - t)
        if (k <= 2) then
          body = stefan_boltzmann*(t/2 + (t_above + t_below)/4)**4
          slope = 0
        else
          body = stefan_boltzmann*t**4
          slope = (merge(4, 2, k == nlev)*stefan_boltzmann)*t**3*max(t_below - t_above, 0.0_wp)
        end if
        call find_shares(t, share)
        entering = total
        total = 0
        !GCC$ unroll 4
        do b = 1, bands
          opacity = 1 - radiation%transmissivity(i, k, b)
          flux(b) = radiation%transmissivity(i, k, b)*flux(b) + opacity*share(b)*(body + opacity*slope)
          longwave%emitted_up(i, k, b) = opacity*share(b)*(body - opacity*slope)
          total = total + flux(b)
        end do
        longwave%body(i, k) = body
        longwave%absorbed_down(i, k) = entering - total
      end do
      longwave%band_down(i, :) = flux
      longwave%absorbed_down(i, nlev) = longwave%absorbed_down(i, nlev) - black*surface_emissivity*body
      longwave%surface_down(i) = surface_emissivity*(total + black*body)
    end do
  end subroutine longwave_down

  subroutine longwave_up(air, radiation, surface_emission, surface_temperature, longwave)
    type(air_type), intent(in) :: air
    type(radiation_type), intent(in) :: radiation
    real(wp), intent(in) :: surface_emission(width), surface_temperature(width)
    type(longwave_type), intent(inout) :: longwave
    real(wp) :: flux(bands), share(bands), total, entering, escaping, escaped
    integer :: i, k, b

    do i = 1, width
      call find_shares(surface_temperature(i), share)
      flux = share*surface_emission(i) + (1 - surface_emissivity)*longwave%band_down(i, :)
      total = sum(flux) + black*surface_emission(i)
      escaped = 0
      !GCC$ unroll 8
      do k = nlev, 1, -1
        entering = total
        total = 0
        !GCC$ unroll 4
        do b = 1, bands
          flux(b) = radiation%transmissivity(i, k, b)*flux(b) + longwave%emitted_up(i, k, b)
          total = total + flux(b)
        end do
        escaping = 0
        if (k <= 2) escaping = thickness(k)*radiation%black_share(i)*longwave%body(i, k)
        if (k == 1) escaping = escaping + radiation%polar_cooling(i)
        escaped = escaped + escaping
        longwave%heating(i, k) = (longwave%absorbed_down(i, k) + (entering - total) - escaping) &
                                 *air%per_p(i)*(per_mass(k)/heat_capacity)
      end do
      longwave%outgoing(i) = total + escaped
    end do
  end subroutine longwave_up

  !> Each band's share of the emission, at the nearest whole kelvin.
  pure subroutine find_shares(t, share)
    real(wp), value, intent(in) :: t
    real(wp), intent(out) :: share(bands)
    real(wp) :: n

    n = real(int(min(max(t, 200.0_wp), 320.0_wp) + 0.5_wp), wp)
    share(2) = (1 - black)*0.148_wp - ((1 - black)*3.0e-6_wp)*(n - 247)**2
    share(3) = (1 - black)*0.356_wp - ((1 - black)*5.2e-6_wp)*(n - 282)**2
    share(4) = (1 - black)*0.314_wp + ((1 - black)*1.0e-5_wp)*(n - 315)**2
    share(1) = (1 - black) - share(2) - share(3) - share(4)
  end subroutine find_shares
end module model_longwave_generic
