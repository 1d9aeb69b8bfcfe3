!> One time step of the member in a workspace.
module model_step_generic
  use model_kinds_generic, only: wp
  use model_constants_generic, only: nlev
  use model_sphere_generic, only: sphere_type
  use model_transforms_generic, only: synthesise, analyse, zonal_mean
  use model_operators_generic, only: winds, gradient, curl, divergence
  use model_state_generic, only: vor, div, temp, hum, variables
  use model_gravity_waves_generic, only: prepare_solver, add_linear_terms, correct_implicitly
  use model_diffusion_generic, only: diffuse
  use model_leapfrog_generic, only: leap
  use model_workspace_generic, only: workspace_type, term_bundles
  use model_grid_points_generic, only: step_type, compute_terms, singles_slot, old_t_slot, old_q_slot, pattern_slot
  implicit none (type, external)
  private
  public :: take_step, nonlinear_rates

  !> The two start-up steps and the leapfrog step, and how many model steps each spans.
  integer, parameter, public :: first_start = 1, second_start = 2, leapfrog = 3
  real(wp), parameter :: span(3) = [0.5_wp, 1.0_wp, 2.0_wp]
  integer, parameter :: vector_bundles = 6

contains

  subroutine take_step(sphere, stage, seconds, step, work)
    type(sphere_type), intent(in) :: sphere
    integer, intent(in) :: stage
    real(wp), intent(in) :: seconds
    type(step_type), intent(in) :: step
    type(workspace_type), target, intent(inout) :: work

    associate (solver => work%solvers(stage), length => span(stage)*seconds)
      call prepare_solver(solver, sphere%truncation, length)
      call nonlinear_rates(sphere, step, work)
      call add_linear_terms(sphere, solver, work%orography, work%old, work%rate)
      call correct_implicitly(sphere, solver, work%rate)
      call diffuse(sphere, work%parameters, length, work%orography, work%deficit, work%old, work%rate)
      call leap(sphere, length, stage == leapfrog, work%rate, work%old, work%now)
    end associate
  end subroutine take_step

  !> To the grid and back, one block of latitudes at a time.
  subroutine nonlinear_rates(sphere, step, work)
    type(sphere_type), intent(in) :: sphere
    type(step_type), intent(in) :: step
    type(workspace_type), target, intent(inout) :: work
    integer :: b, i

    call gradient(sphere, work%now%log_ps, work%singles)
    call winds(sphere, work%old%air(:, :, :, vor), work%old%air(:, :, :, div), work%u, work%v)
    work%singles(3, :, :) = work%u(nlev, :, :)
    work%singles(4, :, :) = work%v(nlev, :, :)
    work%singles(5, :, :) = work%old%log_ps
    call winds(sphere, work%now%air(:, :, :, vor), work%now%air(:, :, :, div), work%u, work%v)

    work%fastest_wind = 0
    do b = 1, sphere%blocks
      work%block%number = b
      do i = 1, variables
        call synthesise(sphere, work%now%air(:, :, :, i), nlev, work%block, (i - 1)*nlev + 1)
      end do
      call synthesise(sphere, work%u, nlev, work%block, variables*nlev + 1)
      call synthesise(sphere, work%v, nlev, work%block, (variables + 1)*nlev + 1)
      call synthesise(sphere, work%singles, 5, work%block, singles_slot)
      call synthesise(sphere, work%old%air(:, :, :, temp), nlev, work%block, old_t_slot)
      call synthesise(sphere, work%old%air(:, :, :, hum), nlev, work%block, old_q_slot)
      if (step%sppt) call synthesise(sphere, work%pattern, nlev, work%block, pattern_slot)
      call compute_terms(sphere, step, zonal_mean(sphere, work%old%air(:, :, :, temp), b), work)
      do i = 1, term_bundles
        call analyse(sphere, work%block, (i - 1)*nlev + 1, merge(1, nlev, i == term_bundles), i <= vector_bundles, &
                     work%bundles(:, :, :, i))
      end do
    end do
    call assemble(sphere, work%bundles, work%rate%air, work%rate%log_ps)
  end subroutine nonlinear_rates

  !> `terms` are the analysed components of a terms_type.
  subroutine assemble(sphere, terms, rate, log_ps_rate)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(inout) :: terms(2*nlev, sphere%count, term_bundles)
    real(wp), intent(out) :: rate(2*nlev, sphere%count, variables), log_ps_rate(2, sphere%count)
    integer :: n, k

    terms(:, sphere%truncation + 2, :) = 0  ! SPEEDY's analysis omits m = 0, l = N + 1
    call curl(sphere, terms(:, :, 1), terms(:, :, 2), rate(:, :, vor))
    call divergence(sphere, terms(:, :, 1), terms(:, :, 2), rate(:, :, div))
    call divergence(sphere, terms(:, :, 3), terms(:, :, 4), rate(:, :, temp))
    call divergence(sphere, terms(:, :, 5), terms(:, :, 6), rate(:, :, hum))
    do n = 1, sphere%count
      !$omp simd
      do k = 1, 2*nlev
        rate(k, n, div) = rate(k, n, div) + sphere%laplacian(n)*terms(k, n, 7)
        rate(k, n, temp) = rate(k, n, temp) + terms(k, n, 8)
        rate(k, n, hum) = rate(k, n, hum) + terms(k, n, 9)
      end do
      log_ps_rate(:, n) = terms(1::nlev, n, term_bundles)
    end do
  end subroutine assemble
end module model_step_generic
