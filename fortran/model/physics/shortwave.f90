!> Sunlight in a visible and a near-infrared band, down through the layers and, the visible one, up again.
module model_shortwave_generic
  use model_kinds_generic, only: wp, width, exponential
  use model_constants_generic, only: nlev, sigma, thickness, heat_capacity
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, cloud_type, sun_type, radiation_type, per_mass
  implicit none (type, external)
  private
  public :: shortwave

  real(wp), parameter :: visible_share = 0.95_wp
  ! Absorptivities per 1e5 Pa; those of vapour and cloud also per g kg-1.
  real(wp), parameter :: dry_air = 0.033_wp, aerosol = 0.033_wp, visible_vapour = 0.022_wp, infrared_vapour = 15
  real(wp), parameter :: cloud_water = 0.015_wp, thickest_cloud = 0.15_wp

contains

  subroutine shortwave(parameters, air, cloud, sun, daylight, albedo, radiation)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    type(cloud_type), intent(in) :: cloud
    type(sun_type), intent(in) :: sun
    real(wp), intent(in) :: daylight(width)  ! sunlight now over its daily mean
    real(wp), intent(in) :: albedo(width)
    type(radiation_type), intent(inout) :: radiation
    real(wp), dimension(width, nlev) :: passed, reflected, absorbed
    real(wp), dimension(width) :: visible, infrared, path, in_cloud, rising
    real(wp) :: absorptivity, reflectivity, through
    integer :: i, k

    path = air%p*sun%slant
    in_cloud = cloud%cover*min(cloud_water*air%q(:, nlev - 1), thickest_cloud)
    passed(:, 1) = exponential(-(thickness(1)*dry_air)*path)
    reflected(:, 1) = 0
    do k = 2, nlev
      !$omp simd private(absorptivity, reflectivity)
      do i = 1, width
        absorptivity = dry_air + aerosol*sigma(k)**2 + visible_vapour*air%q(i, k)
        absorptivity = absorptivity + merge(1, 0, k < nlev)*in_cloud(i)*merge(1.0_wp, 0.0_wp, cloud%top(i) <= k)
        passed(i, k) = exponential(-thickness(k)*path(i)*absorptivity)
        reflectivity = parameters%cloud_albedo*cloud%cover(i)
        reflected(i, k) = merge(reflectivity, 0.0_wp, abs(cloud%top(i) - k) < 0.5_wp)
      end do
    end do
    reflected(:, nlev) = parameters%stratiform_albedo*cloud%stratiform

    ! As in SPEEDY, a cloud top in the stratosphere adds its reflectivity to the upward beam as if it were a flux.
    visible = visible_share*sun%insolation*daylight
    absorbed(:, 1) = visible - passed(:, 1)*(visible - sun%ozone_top*daylight*air%p)
    visible = visible - absorbed(:, 1)
    absorbed(:, 2) = visible - passed(:, 2)*(visible - sun%ozone_second*daylight*air%p)
    visible = visible - absorbed(:, 2)
    do k = 3, nlev
      reflected(:, k) = reflected(:, k)*visible
      absorbed(:, k) = (visible - reflected(:, k))*(1 - passed(:, k))
      visible = (visible - reflected(:, k))*passed(:, k)
    end do

    infrared = (1 - visible_share)*sun%insolation*daylight
    do k = 2, nlev
      !$omp simd private(through)
      do i = 1, width
        through = infrared(i)*exponential(-(thickness(k)*infrared_vapour)*path(i)*air%q(i, k))
        absorbed(i, k) = absorbed(i, k) + (infrared(i) - through)
        infrared(i) = through
      end do
    end do

    rising = albedo*visible
    radiation%surface_down = visible + infrared
    radiation%surface_net = radiation%surface_down - rising
    do k = nlev, 1, -1
      radiation%heating(:, k) = (absorbed(:, k) + (1 - passed(:, k))*rising)*air%per_p*(per_mass(k)/heat_capacity)
      rising = passed(:, k)*rising + reflected(:, k)
    end do
    radiation%top_net = sun%insolation*daylight - rising
  end subroutine shortwave
end module model_shortwave_generic
