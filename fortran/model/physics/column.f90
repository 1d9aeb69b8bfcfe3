!> What the physics schemes read and write, for the `width` columns at one longitude of a block.
!>
!> Layer numbers are held as reals, so that they share vector masks with the fields.
module model_column_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, thickness, gravity, reference_pressure
  implicit none (type, external)
  private

  !> The layer number that stands for "none".
  real(wp), parameter, public :: no_layer = nlev + 1
  !> One over each layer's mass (kg m-2) at the reference pressure.
  real(wp), parameter, public :: per_mass(nlev) = gravity/(reference_pressure*thickness)

  !> The old time level.
  type, public, bind(c) :: air_type
    real(wp), dimension(width, nlev) :: t, q, phi  ! K, g kg-1 (not negative), m2 s-2
    real(wp), dimension(width) :: u, v, p          ! lowest wind, m s-1; surface pressure over p0
    real(wp), dimension(width, nlev) :: s, qsat, rh  ! dry static energy, J kg-1; g kg-1; a fraction
    real(wp), dimension(width) :: per_p            ! 1/p
  end type air_type

  !> The day's surface, the same for all members. speedy/forcing.py fills it, in this order.
  type, public, bind(c) :: ground_type
    real(wp), dimension(width) :: geopotential, land_fraction, drag_factor, soil_availability
    real(wp), dimension(width) :: land_albedo, sea_albedo, albedo, water_temperature, ice_fraction
  end type ground_type

  !> The day's sunlight by latitude, likewise. cos(zenith angle) = height_mean + height_swing cos(hour angle).
  type, public, bind(c) :: sun_type
    real(wp), dimension(width) :: insolation, ozone_top, ozone_second, slant, polar_night  ! W m-2, but `slant`
    real(wp), dimension(width) :: root_cos_lat, height_mean, height_swing, half_day, half_day_height
  end type sun_type

  !> A member's land and ice temperatures (K), and the heat that each has taken up since midnight (J m-2).
  type, public, bind(c) :: slab_type
    real(wp), dimension(width) :: land_temperature, ice_temperature, land_heat, ice_heat
  end type slab_type

  !> What a shortwave step leaves for the next two steps.
  type, public, bind(c) :: radiation_type
    real(wp), dimension(width, nlev) :: heating                        ! K s-1
    real(wp), dimension(width) :: surface_down, surface_net, top_net   ! W m-2
    real(wp), dimension(width, nlev, 4) :: transmissivity              ! longwave, by band
    real(wp), dimension(width) :: polar_cooling, black_share
  end type radiation_type

  !> Tendencies per second. Only the lowest wind is forced.
  type, public, bind(c) :: forcing_type
    real(wp), dimension(width, nlev) :: t, q
    real(wp), dimension(width) :: u, v
  end type forcing_type

  !> The result of convection or of condensation.
  type, public, bind(c) :: rain_type
    real(wp), dimension(width, nlev) :: t, q  ! tendencies
    real(wp), dimension(width) :: rate, top   ! g m-2 s-1; the highest layer involved
  end type rain_type

  type, public, bind(c) :: cloud_type
    real(wp), dimension(width) :: cover, top, stratiform
  end type cloud_type
end module model_column_generic
