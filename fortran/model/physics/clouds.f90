!> Cloud cover from humidity and rain, and stratiform cloud under a stable boundary-layer top.
module model_clouds_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, cloud_type, no_layer
  implicit none (type, external)
  private
  public :: diagnose_clouds

  real(wp), parameter :: least_cloud_humidity = 0.2_wp                   ! g kg-1
  real(wp), parameter :: mm_per_day = 86.4_wp                            ! in 1 g m-2 s-1
  real(wp), parameter :: rain_cover = 0.2_wp, most_rain = 10             ! per √(mm/day); mm/day
  real(wp), parameter :: least_stability = 0.25_wp, full_stability = 0.40_wp  ! ∂s/∂Φ
  real(wp), parameter :: most_stratiform = 0.6_wp, least_land_stratiform = 0.15_wp

contains

  subroutine diagnose_clouds(parameters, air, land_fraction, rain_rate, rain_top, cloud)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    real(wp), intent(in) :: land_fraction(width), rain_rate(width), rain_top(width)
    type(cloud_type), intent(out) :: cloud
    real(wp) :: excess, candidate, top, stability, over_sea, over_land
    integer :: i, k

    do i = 1, width
      excess = max(air%rh(i, nlev - 1) - parameters%cloud_humidity, 0.0_wp)
      top = merge(nlev - 1.0_wp, no_layer, excess > 0)
      !GCC$ unroll 8
      do k = 3, nlev - 2
        candidate = air%rh(i, k) - parameters%cloud_humidity
        candidate = merge(candidate, 0.0_wp, air%q(i, k) > least_cloud_humidity)
        top = merge(real(k, wp), top, candidate > excess)
        excess = max(excess, candidate)
      end do
      cloud%top(i) = min(top, rain_top(i))
      cloud%cover(i) = min(1.0_wp, rain_cover*sqrt(min(most_rain, mm_per_day*rain_rate(i))) &
                           + min(1.0_wp, excess/(1 - parameters%cloud_humidity))**2)

      stability = (air%s(i, nlev - 1) - air%s(i, nlev))/(air%phi(i, nlev - 1) - air%phi(i, nlev))
      over_sea = min(max((stability - least_stability)/(full_stability - least_stability), 0.0_wp), 1.0_wp) &
                 *max(most_stratiform - 1.2_wp*cloud%cover(i), 0.0_wp)
      over_land = max(over_sea, least_land_stratiform)*air%rh(i, nlev)
      cloud%stratiform(i) = over_sea + land_fraction(i)*(over_land - over_sea)
    end do
  end subroutine diagnose_clouds
end module model_clouds_generic
