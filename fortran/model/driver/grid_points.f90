!> The work of a step on one block's grid: physics from the old level, advection from the current one.
module model_grid_points_generic
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_loc
  use model_kinds_generic, only: wp, dp, width, exponential
  use model_constants_generic, only: nlev, half_rise, full_rise, lapse_rise, latent_heat
  use model_sphere_generic, only: sphere_type
  use model_advection_generic, only: flow_type, terms_type, nonlinear_terms
  use model_column_generic, only: air_type, radiation_type, forcing_type
  use model_physics_generic, only: physics_type, run_physics
  use model_surface_fluxes_generic, only: blend
  use model_sppt_generic, only: perturb
  use model_daylight_generic, only: daylight_factor
  use model_slabs_generic, only: sea_temperature, take_up_heat
  use model_workspace_generic, only: workspace_type
  implicit none (type, external)
  private
  public :: compute_terms

  !> Where the synthesised fields begin in a block's grid. The first 50 slots are a flow_type, and the old level's
  !> lowest wind and ln ps follow. The grid is then overwritten by a terms_type.
  integer, parameter, public :: singles_slot = 6*nlev + 1, old_t_slot = singles_slot + 5
  integer, parameter, public :: old_q_slot = old_t_slot + nlev, pattern_slot = old_q_slot + nlev

  type, public :: step_type
    logical :: physics, sppt, shortwave, diurnal
    real(wp) :: counted_seconds      ! weight in the slabs' heat and the totals; 0 in the start-up steps
    real(dp) :: light_from, light_to  ! the shortwave interval, in seconds after 00 UTC
  end type step_type

contains

  subroutine compute_terms(sphere, step, mean_t, work)
    type(sphere_type), intent(in) :: sphere
    type(step_type), intent(in) :: step
    real(wp), intent(in) :: mean_t(width, nlev)  ! zonal mean of the old temperature
    type(workspace_type), target, intent(inout) :: work
    type(physics_type) :: physics
    type(flow_type) :: flow
    type(flow_type), pointer :: synthesised
    type(terms_type), pointer :: terms
    real(wp) :: lapse_term(width, nlev), daylight(width), energy(width), secant(width)
    integer :: lon, k, b

    b = work%block%number
    secant = sphere%secant(:, b)
    lapse_term = 0
    do k = 2, nlev - 1
      lapse_term(:, k) = lapse_rise(k)*(mean_t(:, k + 1) - mean_t(:, k - 1))
    end do
    physics%total = forcing_type(0, 0, 0, 0)
    daylight = 1
    energy = 0
    do lon = 1, sphere%nlon
      if (step%physics) then
        associate (ground => work%ground(lon, b), slab => work%slab(lon, b), radiation => work%radiation(lon, b))
          call read_air(work%block%grid(:, :, lon), secant, ground%geopotential, lapse_term, physics%air)
          if (step%shortwave) then
            if (step%diurnal) then
              daylight = daylight_factor(work%sun(b), real(lon - 1, dp)/sphere%nlon, step%light_from, step%light_to)
            end if
            call run_physics(work%parameters, ground, work%sun(b), slab%land_temperature, &
                             sea_temperature(ground, slab), radiation, physics, daylight)
          else
            call run_physics(work%parameters, ground, work%sun(b), slab%land_temperature, &
                             sea_temperature(ground, slab), radiation, physics)
          end if
          call take_up_heat(ground, physics%surface, radiation%surface_down, step%counted_seconds, slab)
          call add_totals(physics, radiation, step%counted_seconds, size(work%totals, 2), work%totals(:, :, lon, b))
        end associate
        if (step%sppt) call perturb(work%block%grid(:, pattern_slot:pattern_slot + nlev - 1, lon), physics%total)
      end if
      call c_f_pointer(c_loc(work%block%grid(1, 1, lon)), synthesised)
      call c_f_pointer(c_loc(work%block%grid(1, 1, lon)), terms)
      call copy(synthesised, flow)
      call nonlinear_terms(flow, physics%total, secant, sphere%coriolis(:, b), terms)
      do k = 1, nlev
        energy = max(energy, terms%kinetic_energy(:, k))
      end do
    end do
    work%fastest_wind = max(work%fastest_wind, sqrt(2*maxval(energy)))
  end subroutine compute_terms

  subroutine copy(from, to)
    type(flow_type), intent(in) :: from
    type(flow_type), intent(out) :: to

    to%vor = from%vor
    to%div = from%div
    to%t = from%t
    to%q = from%q
    to%u = from%u
    to%v = from%v
    to%log_ps_east = from%log_ps_east
    to%log_ps_north = from%log_ps_north
  end subroutine copy

  subroutine read_air(slots, secant, ground_phi, lapse_term, air)
    real(wp), intent(in) :: slots(width, pattern_slot - 1), secant(width), ground_phi(width), lapse_term(width, nlev)
    type(air_type), intent(inout) :: air
    real(wp) :: below
    integer :: i, k

    do i = 1, width
      air%u(i) = slots(i, singles_slot + 2)*secant(i)
      air%v(i) = slots(i, singles_slot + 3)*secant(i)
      air%p(i) = exponential(slots(i, singles_slot + 4))
      below = ground_phi(i)
      !GCC$ unroll 8
      do k = nlev, 1, -1
        air%t(i, k) = slots(i, old_t_slot + k - 1)
        air%q(i, k) = slots(i, old_q_slot + k - 1)
        air%phi(i, k) = below + half_rise(k)*air%t(i, k) + lapse_term(i, k)
        below = below + full_rise(max(k, 2))*air%t(i, k)
      end do
    end do
  end subroutine read_air

  !> Time integrals of the rain alone, or of all that speedy/state.py lists as FLUXES.
  subroutine add_totals(physics, radiation, seconds, count, totals)
    type(physics_type), intent(in) :: physics
    type(radiation_type), intent(in) :: radiation
    real(wp), intent(in) :: seconds
    integer, intent(in) :: count
    real(wp), intent(inout) :: totals(width, count)

    totals(:, 1) = totals(:, 1) + seconds*(physics%convection%rate + physics%condensation%rate)
    if (count == 1) return
    associate (surface => physics%surface)
      totals(:, 2) = totals(:, 2) + seconds*radiation%top_net
      totals(:, 3) = totals(:, 3) + seconds*physics%longwave%outgoing
      totals(:, 4) = totals(:, 4) + seconds*radiation%surface_net
      totals(:, 5) = totals(:, 5) + seconds*(surface%emitted(:, blend) - physics%longwave%surface_down)
      totals(:, 6) = totals(:, 6) + seconds*surface%sensible(:, blend)
      totals(:, 7) = totals(:, 7) + seconds*latent_heat*surface%evaporation(:, blend)
      totals(:, 8) = totals(:, 8) + seconds*surface%air_temperature
    end associate
  end subroutine add_totals
end module model_grid_points_generic
