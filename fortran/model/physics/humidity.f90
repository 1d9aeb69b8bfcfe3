!> Saturation over water, or over ice below the triple point.
module model_humidity_generic
  use model_kinds_generic, only: wp, width, exponential
  use model_constants_generic, only: nlev, sigma, heat_capacity
  use model_column_generic, only: air_type
  implicit none (type, external)
  private
  public :: saturation, complete_air

  real(wp), parameter :: triple_point = 273.16_wp           ! K
  real(wp), parameter :: triple_point_vapour = 6.108e-3_wp  ! pressure over p0

contains

  !> Specific humidity (g kg-1) at temperature `t` and at `p` times the reference pressure.
  elemental real(wp) function saturation(t, p)
    real(wp), intent(in) :: t, p
    real(wp) :: vapour

    vapour = triple_point_vapour*exponential(merge(17.269_wp, 21.875_wp, t >= triple_point)*(t - triple_point) &
                                             /(t - merge(35.86_wp, 7.66_wp, t >= triple_point)))
    saturation = 622*vapour/(p - 0.378_wp*vapour)
  end function saturation

  !> Derive what all schemes share from t, q, phi and p.
  subroutine complete_air(air)
    type(air_type), intent(inout) :: air
    integer :: i, k

    air%per_p = 1/air%p
    do k = 1, nlev
      !$omp simd
      do i = 1, width
        air%q(i, k) = max(air%q(i, k), 0.0_wp)
        air%s(i, k) = heat_capacity*air%t(i, k) + air%phi(i, k)
        air%qsat(i, k) = saturation(air%t(i, k), sigma(k)*air%p(i))
        air%rh(i, k) = air%q(i, k)/air%qsat(i, k)
      end do
    end do
  end subroutine complete_air
end module model_humidity_generic
