!> Slab temperatures of land and sea ice. Their anomalies take up the day's heat, and decay.
module model_slabs_generic
  use, intrinsic :: iso_c_binding, only: c_int
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: day, latent_heat, stefan_boltzmann, surface_emissivity
  use model_column_generic, only: ground_type, slab_type
  use model_surface_fluxes_generic, only: fluxes_type, sea
  implicit none (type, external)
  private
  public :: sea_temperature, take_up_heat, step_slabs

  real(wp), parameter :: freezing = 271.4_wp                        ! K, of sea water
  real(wp), parameter :: water_albedo = 0.07_wp, ice_albedo = 0.60_wp
  real(wp), parameter :: ice_capacity = 1.93e6_wp                   ! J m-3 K-1
  real(wp), parameter :: soil_slab = 2.5e6_wp, glacier_slab = 5*ice_capacity  ! J m-2 K-1
  real(wp), parameter :: glacier_albedo = 0.4_wp
  real(wp), parameter :: land_retention = 40/41.0_wp, ice_retention = 30/31.0_wp  ! per day
  real(wp), parameter :: ice_conductance = 1                        ! W m-2 K-1
  real(wp), parameter :: ice_anomaly_scale = 20                     ! K
  real(wp), parameter :: least_share = 1/3.0_wp                     ! of a cell, for its slab to act

  !> One point of the new day, as speedy/forcing.py lays it out.
  type, bind(c) :: site_type
    real(wp) :: land_climate, ice_climate, land_fraction, bare_albedo, cos_lat
  end type site_type

contains

  pure function sea_temperature(ground, slab)
    type(ground_type), intent(in) :: ground
    type(slab_type), intent(in) :: slab
    real(wp) :: sea_temperature(width)

    sea_temperature = ground%water_temperature + ground%ice_fraction*(slab%ice_temperature - ground%water_temperature)
  end function sea_temperature

  subroutine take_up_heat(ground, fluxes, shortwave, step, slab)
    type(ground_type), intent(in) :: ground
    type(fluxes_type), intent(in) :: fluxes
    real(wp), intent(in) :: shortwave(width), step
    type(slab_type), intent(inout) :: slab

    slab%land_heat = slab%land_heat + step*fluxes%into_land
    ! The flux into the ice alone, from that into the mixture of ice and water.
    slab%ice_heat = slab%ice_heat + step*(fluxes%into_sea + (1 - ground%ice_fraction) &
      *((water_albedo - ice_albedo)*shortwave &
        + surface_emissivity*stefan_boltzmann*(freezing**4 - slab%ice_temperature**4) &
        + fluxes%sensible(:, sea) + latent_heat*fluxes%evaporation(:, sea)))
  end subroutine take_up_heat

  !> At midnight. The maps of `slabs` are the components of slab_type.
  subroutine step_slabs(points, members, sites, slabs) bind(c, name="speedy_step_slabs_generic")
    integer(c_int), value, intent(in) :: points, members
    type(site_type), intent(in) :: sites(points)
    real(wp), intent(inout) :: slabs(points, 4, members)
    integer :: member

    do member = 1, members
      associate (land_t => slabs(:, 1, member), ice_t => slabs(:, 2, member), &
                 land_heat => slabs(:, 3, member), ice_heat => slabs(:, 4, member))
        land_t = sites%land_climate + merge(land_retention, 0.0_wp, sites%land_fraction >= least_share) &
          *(land_t - sites%land_climate + land_heat/merge(soil_slab, glacier_slab, sites%bare_albedo < glacier_albedo))
        ice_t = sites%ice_climate + merge(ice_retention, 0.0_wp, 1 - sites%land_fraction >= least_share) &
          *ice_anomaly_scale/(ice_anomaly_scale + abs(ice_t - sites%ice_climate)) &
          *(ice_t - sites%ice_climate &
            + (ice_heat + day*ice_conductance*(freezing - ice_t))/(ice_capacity*(2.5_wp - sites%cos_lat**2)))
        land_heat = 0
        ice_heat = 0
      end associate
    end do
  end subroutine step_slabs
end module model_slabs_generic
