!> The nonlinear terms of the primitive equations in sigma coordinates, for one longitude of a block.
module model_advection_generic
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev, sigma, thickness, kappa, gas_constant, reference_temperature
  use model_column_generic, only: forcing_type
  implicit none (type, external)
  private
  public :: nonlinear_terms

  !> The current state, as synthesised: u, v and the gradient of ln ps still carry a factor cos(latitude).
  type, public, bind(c) :: flow_type
    real(wp), dimension(width, nlev) :: vor, div, t, q, u, v
    real(wp), dimension(width) :: log_ps_east, log_ps_north
  end type flow_type

  !> What goes back to spectral space: three vectors, then three scalars, then the tendency of ln ps.
  type, public, bind(c) :: terms_type
    real(wp), dimension(width, nlev) :: force_u, force_v, heat_flux_u, heat_flux_v, water_flux_u, water_flux_v
    real(wp), dimension(width, nlev) :: kinetic_energy, heating, moistening
    real(wp), dimension(width) :: log_ps
  end type terms_type

  !> Humidity is not carried across interfaces above this one.
  integer, parameter :: highest_moist_interface = 3

contains

  subroutine nonlinear_terms(flow, physics, secant, coriolis, terms)
    type(flow_type), intent(in) :: flow
    type(forcing_type), intent(in) :: physics
    real(wp), intent(in) :: secant(width), coriolis(width)
    type(terms_type), intent(out) :: terms
    integer :: i, k, next
    real(wp) :: east, north, mean_div, mean_advection, u, v, t, advection, spin
    ! At the interfaces above and below a layer: dσ/dt, its nonlinear part, and dσ/dt times each field's jump.
    real(wp) :: w_above, w_below, part_above, part_below
    real(wp) :: u_above, u_below, v_above, v_below, t_above, t_below, q_above, q_below

    do i = 1, width
      east = flow%log_ps_east(i)*secant(i)
      north = flow%log_ps_north(i)*secant(i)
      mean_div = 0
      mean_advection = 0
      !GCC$ unroll 8
      do k = 1, nlev
        mean_div = mean_div + thickness(k)*flow%div(i, k)
        mean_advection = mean_advection + thickness(k)*(flow%u(i, k)*east + flow%v(i, k)*north)
      end do
      mean_advection = mean_advection*secant(i)
      terms%log_ps(i) = -mean_advection

      w_below = 0
      part_below = 0
      u_below = 0
      v_below = 0
      t_below = 0
      q_below = 0
      !GCC$ unroll 8
      do k = 1, nlev
        w_above = w_below
        part_above = part_below
        u_above = u_below
        v_above = v_below
        t_above = t_below
        q_above = q_below
        u = flow%u(i, k)*secant(i)
        v = flow%v(i, k)*secant(i)
        t = flow%t(i, k) - reference_temperature(k)
        advection = u*east + v*north - mean_advection

        next = min(k + 1, nlev)
        part_below = merge(part_above - thickness(k)*advection, 0.0_wp, k < nlev)
        w_below = merge(w_above - thickness(k)*(advection + flow%div(i, k) - mean_div), 0.0_wp, k < nlev)
        u_below = w_below*(flow%u(i, next)*secant(i) - u)
        v_below = w_below*(flow%v(i, next)*secant(i) - v)
        t_below = w_below*(flow%t(i, next) - reference_temperature(next) - t) &
                  + part_below*(reference_temperature(next) - reference_temperature(k))
        q_below = merge(w_below*(flow%q(i, next) - flow%q(i, k)), 0.0_wp, k >= highest_moist_interface)

        spin = flow%vor(i, k) + coriolis(i)
        associate (per_depth => 0.5_wp/thickness(k), bottom => k == nlev)
          terms%force_u(i, k) = spin*v - t*(gas_constant*east) - per_depth*(u_above + u_below)
          terms%force_v(i, k) = -spin*u - t*(gas_constant*north) - per_depth*(v_above + v_below)
          if (bottom) terms%force_u(i, k) = terms%force_u(i, k) + physics%u(i)
          if (bottom) terms%force_v(i, k) = terms%force_v(i, k) + physics%v(i)
          terms%heating(i, k) = physics%t(i, k) + t*flow%div(i, k) - per_depth*(t_above + t_below) &
                                + (kappa/(2*sigma(k))) &
                                *(t*(w_above + w_below) + reference_temperature(k)*(part_above + part_below)) &
                                + kappa*(flow%t(i, k)*advection - t*mean_div)
          terms%moistening(i, k) = physics%q(i, k) + flow%q(i, k)*flow%div(i, k) - per_depth*(q_above + q_below)
        end associate
        terms%kinetic_energy(i, k) = (u**2 + v**2)/2
        terms%heat_flux_u(i, k) = -u*t
        terms%heat_flux_v(i, k) = -v*t
        terms%water_flux_u(i, k) = -u*flow%q(i, k)
        terms%water_flux_v(i, k) = -v*flow%q(i, k)
      end do
    end do
  end subroutine nonlinear_terms
end module model_advection_generic
