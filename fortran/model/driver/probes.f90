!> Windows on the parts of a step, so that each can be compared with reference numbers.
module model_probes_generic
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_ptr
  use model_kinds_generic, only: wp, width
  use model_constants_generic, only: nlev
  use model_parameters_generic, only: parameters_type
  use model_sphere_generic, only: sphere_type
  use model_gravity_waves_generic, only: solver_type, prepare_solver, add_linear_terms, correct_implicitly
  use model_diffusion_generic, only: diffuse
  use model_column_generic, only: ground_type, sun_type, radiation_type
  use model_physics_generic, only: physics_type, run_physics
  use model_workspace_generic, only: workspace_type, prepare_steps
  use model_grid_points_generic, only: step_type
  use model_step_generic, only: nonlinear_rates
  use model_members_generic, only: request_type, arrays_type, open_request, load_day, load_member, store_member
  implicit none (type, external)
  private
  public :: block_width, probe_columns, probe_matrices, probe_rates

contains

  integer(c_int) function block_width() bind(c, name="speedy_block_width_generic")
    block_width = width
  end function block_width

  subroutine probe_columns(parameters, ground, sun, land_t, sea_t, radiation, physics) &
    bind(c, name="speedy_probe_columns_generic")
    type(parameters_type), intent(in) :: parameters
    type(ground_type), intent(in) :: ground
    type(sun_type), intent(in) :: sun
    real(wp), intent(in) :: land_t(width), sea_t(width)
    type(radiation_type), intent(inout) :: radiation
    type(physics_type), intent(inout) :: physics

    call run_physics(parameters, ground, sun, land_t, sea_t, radiation, physics, spread(1.0_wp, 1, width))
  end subroutine probe_columns

  !> G, C, and the inverse of M for each degree from 1.
  subroutine probe_matrices(truncation, seconds, matrices) bind(c, name="speedy_probe_matrices_generic")
    integer(c_int), value, intent(in) :: truncation, seconds
    real(wp), intent(out) :: matrices(nlev, nlev, truncation + 2)
    type(solver_type) :: solver

    call prepare_solver(solver, truncation, real(seconds, wp))
    matrices = reshape([solver%hydrostatic, solver%compression, solver%inverse(:, :, 1:truncation)], shape(matrices))
  end subroutine probe_matrices

  !> Replace the first member's current level by its adiabatic rates in the first start-up step: explicit (1),
  !> after the implicit correction (2), or after diffusion (3). Its old level's ln ps becomes the humidity deficit.
  subroutine probe_rates(handle, request, stage) bind(c, name="speedy_probe_rates_generic")
    type(c_ptr), value, intent(in) :: handle
    type(request_type), intent(in) :: request
    integer(c_int), value, intent(in) :: stage
    type(sphere_type), pointer :: sphere
    type(workspace_type), target :: work
    type(arrays_type) :: arrays

    call c_f_pointer(handle, sphere)
    arrays = open_request(sphere, request)
    call prepare_steps(sphere, request%total_maps, work)
    call load_day(sphere, request, work)
    call load_member(sphere, arrays, 1, work)
    associate (solver => work%solvers(1), length => real(request%step_seconds/2, wp))
      call prepare_solver(solver, sphere%truncation, length)
      call nonlinear_rates(sphere, step_type(.false., .false., .false., .false., 0, 0, 0), work)
      call add_linear_terms(sphere, solver, work%orography, work%old, work%rate)
      if (stage > 1) call correct_implicitly(sphere, solver, work%rate)
      if (stage > 2) call diffuse(sphere, work%parameters, length, work%orography, work%deficit, work%old, work%rate)
    end associate
    work%now = work%rate
    work%old%log_ps => work%deficit
    call store_member(sphere, work, 1, arrays)
  end subroutine probe_rates
end module model_probes_generic
