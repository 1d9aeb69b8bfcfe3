!> The terms that are linear about a resting reference state, and their centred semi-implicit treatment.
module model_gravity_waves_generic
  use model_kinds_generic, only: wp, dp
  use model_constants_generic, only: nlev, sigma, sigma_half, thickness, kappa, gas_constant, earth_radius, &
                                     reference_temperature, half_rise, full_rise, lapse_rise
  use model_sphere_generic, only: sphere_type
  use model_state_generic, only: state_type, div, temp
  implicit none (type, external)
  private
  public :: prepare_solver, add_linear_terms, correct_implicitly

  type, public :: solver_type
    real(wp) :: step = 0                      ! s
    real(wp) :: hydrostatic(nlev, nlev)       ! G: geopotential from temperature
    real(wp) :: compression(nlev, nlev)       ! C: warming from divergence
    real(wp), allocatable :: inverse(:, :, :)  ! of M, for each degree
  end type solver_type

  real(wp), parameter :: pressure_force(nlev) = gas_constant*reference_temperature

contains

  !> Nothing is done if the solver already serves this step length.
  subroutine prepare_solver(solver, truncation, step)
    type(solver_type), intent(inout) :: solver
    integer, intent(in) :: truncation
    real(wp), intent(in) :: step
    real(dp) :: waves(nlev, nlev), w(0:nlev), jump(0:nlev)
    integer :: j, k, l

    if (abs(solver%step - step) <= 0) return
    solver%step = step
    jump = [0.0_wp, reference_temperature(2:) - reference_temperature(:nlev - 1), 0.0_wp]
    do j = 1, nlev
      solver%hydrostatic(:, j) = [(merge(full_rise(max(j, 2)), merge(half_rise(j), 0.0_wp, k == j), k < j), k=1, nlev)]
      w = [(thickness(j)*(sigma_half(k) - merge(1, 0, k >= j)), k=0, nlev)]
      solver%compression(:, j) = real(-(w(1:)*jump(1:) + w(:nlev - 1)*jump(:nlev - 1))/(2*thickness) &
        + kappa*reference_temperature*((w(1:) + w(:nlev - 1))/(2*sigma) - thickness(j)), wp)
    end do
    waves = spread(pressure_force, 2, nlev)*spread(thickness, 1, nlev) - matmul(solver%hydrostatic, solver%compression)
    if (.not. allocated(solver%inverse)) allocate (solver%inverse(nlev, nlev, 0:truncation + 2), source=0.0_wp)
    do l = 1, truncation
      solver%inverse(:, :, l) = real(inverse_of_identity_plus((step/2)**2*l*(l + 1)/earth_radius**2*waves), wp)
    end do
  end subroutine prepare_solver

  !> By Gauss-Jordan elimination. The matrix is nearly symmetric positive definite, so it needs no pivoting.
  pure function inverse_of_identity_plus(matrix) result(inverse)
    real(dp), intent(in) :: matrix(nlev, nlev)
    real(dp) :: inverse(nlev, nlev), both(2*nlev, nlev)
    integer :: j, k

    both(:nlev, :) = matrix
    both(nlev + 1:, :) = 0
    do k = 1, nlev
      both(k::nlev, k) = both(k::nlev, k) + 1
    end do
    do k = 1, nlev
      both(:, k) = both(:, k)/both(k, k)
      do j = 1, nlev
        if (j /= k) both(:, j) = both(:, j) - both(k, j)*both(:, k)
      end do
    end do
    inverse = both(nlev + 1:, :)
  end function inverse_of_identity_plus

  subroutine add_linear_terms(sphere, solver, orography, old, rate)
    type(sphere_type), intent(in) :: sphere
    type(solver_type), intent(in) :: solver
    real(wp), intent(in) :: orography(2, sphere%count)  ! surface geopotential
    type(state_type), intent(in) :: old
    type(state_type), intent(inout) :: rate
    integer :: n

    call add_divergence_effects(sphere, solver, 1.0_wp, old%air(:, :, :, div), rate%air(:, :, :, temp), rate%log_ps)
    rate%log_ps(:, 1) = 0  ! the global mean of ln ps is held
    call add_pressure_force(sphere, solver, 1.0_wp, old%air(:, :, :, temp), old%log_ps, rate%air(:, :, :, div), &
                            orography)
    do n = 2, sphere%truncation + 1
      rate%air(2:nlev - 1, 1, n, div) = rate%air(2:nlev - 1, 1, n, div) &
        + sphere%laplacian(n)*lapse_rise*(old%air(3:, 1, n, temp) - old%air(:nlev - 2, 1, n, temp))
    end do
  end subroutine add_linear_terms

  subroutine correct_implicitly(sphere, solver, rate)
    type(sphere_type), intent(in) :: sphere
    type(solver_type), intent(in) :: solver
    type(state_type), intent(inout) :: rate

    associate (half_step => solver%step/2)
      call add_pressure_force(sphere, solver, half_step, rate%air(:, :, :, temp), rate%log_ps, rate%air(:, :, :, div))
      call solve(sphere, solver%inverse, rate%air(:, :, :, div))
      call add_divergence_effects(sphere, solver, half_step, rate%air(:, :, :, div), rate%air(:, :, :, temp), &
                                  rate%log_ps)
    end associate
  end subroutine correct_implicitly

  !> d += -factor ∇²(Φ + R T_ref ln ps)
  subroutine add_pressure_force(sphere, solver, factor, t, log_ps, d, orography)
    type(sphere_type), intent(in) :: sphere
    type(solver_type), intent(in) :: solver
    real(wp), intent(in) :: factor, t(nlev, 2, sphere%count), log_ps(2, sphere%count)
    real(wp), intent(inout) :: d(nlev, 2, sphere%count)
    real(wp), intent(in), optional :: orography(2, sphere%count)
    real(wp) :: ground
    integer :: n, p, k

    ground = 0
    do n = 1, sphere%count
      do p = 1, 2
        if (present(orography)) ground = orography(p, n)
        !$omp simd
        do k = 1, nlev
          d(k, p, n) = d(k, p, n) + factor*sphere%laplacian(n) &
                       *(ground + pressure_force(k)*log_ps(p, n) + row_times(solver%hydrostatic, k, t(:, p, n)))
        end do
      end do
    end do
  end subroutine add_pressure_force

  subroutine add_divergence_effects(sphere, solver, factor, d, t, log_ps)
    type(sphere_type), intent(in) :: sphere
    type(solver_type), intent(in) :: solver
    real(wp), intent(in) :: factor, d(nlev, 2*sphere%count)
    real(wp), intent(inout) :: t(nlev, 2*sphere%count), log_ps(2*sphere%count)
    integer :: n, k

    do n = 1, 2*sphere%count
      !$omp simd
      do k = 1, nlev
        t(k, n) = t(k, n) + factor*row_times(solver%compression, k, d(:, n))
      end do
    end do
    do n = 1, 2*sphere%count
      log_ps(n) = log_ps(n) - factor*dot_product(thickness, d(:, n))
    end do
  end subroutine add_divergence_effects

  subroutine solve(sphere, inverse, d)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: inverse(nlev, nlev, 0:sphere%truncation + 2)
    real(wp), intent(inout) :: d(nlev, 2, sphere%count)
    real(wp) :: solution(nlev)
    integer :: n, p, k

    do n = 1, sphere%count
      do p = 1, 2
        !$omp simd
        do k = 1, nlev
          solution(k) = row_times(inverse(:, :, sphere%degree(n)), k, d(:, p, n))
        end do
        d(:, p, n) = solution
      end do
    end do
  end subroutine solve

  !> Spelt out, so that a loop over rows becomes eight vector products.
  pure real(wp) function row_times(a, k, x)
    real(wp), intent(in) :: a(nlev, nlev), x(nlev)
    integer, value, intent(in) :: k

    row_times = (a(k, 1)*x(1) + a(k, 2)*x(2) + a(k, 3)*x(3) + a(k, 4)*x(4)) &
                + (a(k, 5)*x(5) + a(k, 6)*x(6) + a(k, 7)*x(7) + a(k, 8)*x(8))
  end function row_times
end module model_gravity_waves_generic
