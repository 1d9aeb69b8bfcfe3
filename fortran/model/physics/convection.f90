!> Deep convection: a mass flux from the lowest layer that entrains on its way up and detrains in one top layer.
module model_convection_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, sigma, half_weight, heat_capacity, latent_heat, hour
  use model_parameters_generic, only: parameters_type
  use model_column_generic, only: air_type, rain_type, no_layer, per_mass
  implicit none (type, external)
  private
  public :: convect

  integer, parameter :: highest_top = 3, lowest_top = nlev - 3
  real(wp), parameter :: least_pressure = 0.8_wp      ! over p0
  real(wp), parameter :: secondary_humidity = 0.7_wp  ! layers drier than this get the secondary flux
  real(wp), parameter :: closure_cap = 5
  real(wp), parameter :: intake(nlev - 1) = max(0.0_wp, sigma(:nlev - 1) - 0.5_wp)**2
  real(wp), parameter :: entrained_share(nlev - 1) = intake/sum(intake)

contains

  subroutine convect(parameters, air, rain, base_flux)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    type(rain_type), intent(out) :: rain
    real(wp), intent(out) :: base_flux(width)  ! kg m-2 s-1
    real(wp) :: excess(width), rising_q, sinking_q, mass, carried_s, carried_q, entrained, secondary, drawn, shed
    real(wp) :: s_below, s_above, q_below, q_above, s_base, q_base, rate, inside
    integer :: i, k

    call trigger(parameters, air, rain%top, excess)
    rain%t(:, :highest_top - 1) = 0
    rain%q(:, :highest_top - 1) = 0
    do i = 1, width
      rising_q = max(1.01_wp*air%q(i, nlev), air%qsat(i, nlev))
      sinking_q = min(at_interface(air%q, i, nlev - 1), air%q(i, nlev))
      mass = air%p(i)*(1/(per_mass(nlev)*hour*parameters%convection_hours)) &
             *min(1.0_wp, (air%p(i) - least_pressure)*(2/(1 - least_pressure))) &
             *min(closure_cap, excess(i)/(rising_q - sinking_q))
      mass = merge(mass, 0.0_wp, rain%top(i) < no_layer)
      base_flux(i) = mass
      carried_s = mass*air%s(i, nlev)
      carried_q = mass*rising_q
      s_base = carried_s - mass*at_interface(air%s, i, nlev - 1)
      q_base = carried_q - mass*sinking_q
      s_above = s_base
      q_above = q_base
      drawn = 0
      rate = 0
      !GCC$ unroll 8
      do k = nlev - 1, highest_top, -1
        s_below = s_above
        q_below = q_above
        shed = max(0.0_wp, carried_q - mass*at_interface(air%qsat, i, k))
        shed = merge(shed, 0.0_wp, abs(rain%top(i) - k) < 0.5_wp)
        inside = merge(1.0_wp, 0.0_wp, rain%top(i) < k)
        entrained = inside*parameters%entrainment*entrained_share(k)*air%p(i)*base_flux(i)
        mass = mass + entrained
        carried_s = carried_s + entrained*air%s(i, k)
        carried_q = carried_q + entrained*air%q(i, k)
        s_above = inside*(carried_s - mass*at_interface(air%s, i, k - 1))
        q_above = inside*(carried_q - mass*at_interface(air%q, i, k - 1))
        secondary = inside*parameters%secondary_flux*base_flux(i) &
                    *max(0.0_wp, secondary_humidity*air%qsat(i, k) - air%q(i, k))
        rain%t(i, k) = (s_below - s_above + latent_heat*shed)*air%per_p(i)*(per_mass(k)/heat_capacity)
        rain%q(i, k) = (q_below - q_above + secondary - shed)*air%per_p(i)*per_mass(k)
        drawn = drawn + secondary
        rate = rate + shed
      end do
      rain%t(i, nlev) = -s_base*air%per_p(i)*(per_mass(nlev)/heat_capacity)
      rain%q(i, nlev) = -(q_base + drawn)*air%per_p(i)*per_mass(nlev)
      rain%rate(i) = rate
    end do
  end subroutine convect

  !> The top layer, where a column convects, and the humidity excess (g kg-1) that the updraught removes.
  subroutine trigger(parameters, air, top, excess)
    type(parameters_type), intent(in) :: parameters
    type(air_type), intent(in) :: air
    real(wp), intent(out) :: top(width), excess(width)
    real(wp) :: base, lifted, mixed, barrier, lowest_barrier, conditional_top, damp, margin
    integer :: i, k

    do i = 1, width
      base = air%s(i, nlev) + latent_heat*air%q(i, nlev)
      lifted = max(base, air%s(i, nlev) + latent_heat*air%qsat(i, nlev))
      mixed = min(base, air%s(i, nlev - 1) + latent_heat*air%q(i, nlev - 1))
      damp = air%q(i, nlev) - parameters%convection_humidity*air%qsat(i, nlev)
      ! Positive where the column is unstable, or both lowest layers are damp.
      margin = min(damp, air%q(i, nlev - 1) - parameters%convection_humidity*air%qsat(i, nlev - 1))
      conditional_top = no_layer
      lowest_barrier = huge(base)
      !GCC$ unroll 8
      do k = lowest_top, highest_top, -1
        barrier = at_interface(air%s, i, k) + latent_heat*at_interface(air%qsat, i, k)
        conditional_top = merge(real(k, wp), conditional_top, lifted > barrier)
        lowest_barrier = merge(barrier, lowest_barrier, mixed > barrier)
        margin = max(margin, mixed - barrier)
      end do
      top(i) = merge(conditional_top, no_layer, min(margin, air%p(i) - least_pressure) > 0)
      excess(i) = max(damp, (base - lowest_barrier)*(1/latent_heat))
    end do
  end subroutine trigger

  !> The value at the interface below layer k.
  pure real(wp) function at_interface(x, i, k)
    real(wp), intent(in) :: x(width, nlev)
    integer, value, intent(in) :: i, k

    at_interface = x(i, k) + half_weight(k)*(x(i, k + 1) - x(i, k))
  end function at_interface
end module model_convection_generic
