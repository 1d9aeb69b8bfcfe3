!> Large-scale condensation: humidity above a threshold relaxes towards it, and falls out at once.
module model_condensation_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, sigma, heat_capacity, latent_heat, hour
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, rain_type, per_mass
  implicit none (type, external)
  private
  public :: condense

  real(wp), parameter :: threshold_range = 0.1_wp, boundary_layer_threshold = 0.95_wp
  real(wp), parameter :: most_heating_excess = 10  ! g kg-1 at the surface: more than this gives no more heat

contains

  !> `rain%top` is the top of either kind of rain.
  subroutine condense(parameters, air, convective_top, rain)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    real(wp), intent(in) :: convective_top(width)
    type(rain_type), intent(out) :: rain
    real(wp) :: threshold(nlev), speed, excess, rate, top
    integer :: i, k

    threshold = parameters%condensation_humidity + threshold_range*(sigma**2 - 1)
    threshold(nlev) = max(threshold(nlev), boundary_layer_threshold)
    speed = 1/(hour*parameters%condensation_hours)
    do i = 1, width
      rate = 0
      top = convective_top(i)
      !GCC$ unroll 8
      do k = 2, nlev
        excess = max(air%q(i, k) - threshold(k)*air%qsat(i, k), 0.0_wp)
        rain%q(i, k) = -speed*excess
        rain%t(i, k) = (latent_heat/heat_capacity)*speed*min(excess, (most_heating_excess*sigma(k)**2)*air%p(i)**2)
        rate = rate + excess*(1/per_mass(k))
        top = merge(min(top, real(k, wp)), top, excess > 0)
      end do
      rain%t(i, 1) = 0
      rain%q(i, 1) = 0
      rain%rate(i) = rate*speed*air%p(i)
      rain%top(i) = top
    end do
  end subroutine condense
end module model_condensation_generic
