!> The diurnal cycle: max(cos Z, 0) averaged over an interval, divided by its daily mean.
module model_daylight_generic
  use model_kinds_generic, only: wp, dp, width
  use model_constants_generic, only: pi, day
  use model_column_generic, only: sun_type
  implicit none (type, external)
  private
  public :: daylight_factor

contains

  !> Times are seconds after 00 UTC; `longitude` is a fraction of the circle.
  pure function daylight_factor(sun, longitude, from, to) result(factor)
    type(sun_type), intent(in) :: sun
    real(dp), intent(in) :: longitude, from, to
    real(wp) :: factor(width)

    factor = max(days_of_light(sun, to/day + longitude) - days_of_light(sun, from/day + longitude), 0.0_wp) &
             *real(day/(to - from), wp)
  end function daylight_factor

  !> The light received from the first noon until the local time `days`, in whole days' worth.
  pure function days_of_light(sun, days) result(light)
    type(sun_type), intent(in) :: sun
    real(dp), intent(in) :: days
    real(wp) :: light(width), angle, sine

    angle = real(2*pi*(days - floor(days) - 0.5_dp), wp)
    sine = sin(abs(angle))
    light = (sun%height_mean*abs(angle) + sun%height_swing*sine)/max(sun%half_day_height, epsilon(angle))
    light = floor(days) + sign(0.5_wp, angle)*merge(light, 1.0_wp, abs(angle) < sun%half_day)
  end function days_of_light
end module model_daylight_generic
