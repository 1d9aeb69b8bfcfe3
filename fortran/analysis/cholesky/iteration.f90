!> The update x + σ B Hᵀ w, where (H B Hᵀ + R) w = d and B = L⁻¹ D L⁻ᵀ, with `lanes` members to a vector.
!>
!> Conjugate gradients are preconditioned by a second sparse Cholesky factor, Uᵀ E⁻¹ U ≈ (H B Hᵀ + R)⁻¹.
!> Every batch of members is solved by one thread, on its own.
module cholesky_iteration_generic
  use, intrinsic :: iso_c_binding, only: c_double, c_int, c_int32_t
  use, intrinsic :: iso_fortran_env, only: int64
  use cholesky_kinds_generic, only: lanes, wp
  use cholesky_memory_generic, only: aligned
  use cholesky_pattern, only: done, no_memory, not_converged, pattern_address_t, pattern_at, pattern_t
  use cholesky_sweeps_generic, only: apply_precision, substitute_backward, substitute_forward
  implicit none (type, external)
  private
  public :: solve

contains

  integer(c_int) function solve(state_address, observed_address, members, tolerance, most_iterations, l, d, spreads, &
                                u, inverse_e, h_start, h_column, h_value, noise, innovations, background, analysis, &
                                iterations) bind(C, name="cholesky_solve_generic") result(status)
    type(pattern_address_t), intent(in) :: state_address, observed_address
    integer(c_int), value, intent(in) :: members, most_iterations
    real(c_double), value, intent(in) :: tolerance
    real(wp), intent(in) :: l(state_address%coefficients), d(state_address%elements), spreads(state_address%elements)
    real(wp), intent(in) :: u(observed_address%coefficients), inverse_e(observed_address%elements)
    integer(c_int32_t), intent(in) :: h_start(observed_address%elements + 1)  ! H by rows, in the patterns' orders
    integer(c_int32_t), intent(in) :: h_column(h_start(observed_address%elements + 1))
    real(wp), intent(in) :: h_value(h_start(observed_address%elements + 1)), noise(observed_address%elements)
    real(wp), intent(in) :: innovations(observed_address%elements, members)  ! in the caller's order, like the next two
    real(wp), intent(in) :: background(state_address%elements, members)
    real(wp), intent(out) :: analysis(state_address%elements, members)
    integer(c_int), intent(out) :: iterations  ! of the slowest batch
    type(pattern_t) :: state, observed
    real(wp), allocatable, target :: work(:)
    real(wp), pointer, contiguous :: vectors(:, :)
    integer, allocatable :: place(:)
    integer :: n, m, reach, first, last, i, taken, outcome

    state = pattern_at(state_address)
    observed = pattern_at(observed_address)
    n = state%elements
    m = observed%elements
    allocate (place(n), stat=status)
    if (status /= 0) status = no_memory
    if (status /= 0) return
    do i = 1, n
      place(state%order(i) + 1) = i
    end do
    ! Blocks after the last observed one play no part until the final substitution.
    reach = count(state%block_start(:state%blocks) <= maxval(h_column))

    iterations = 0
    !$omp parallel private(work, vectors, last, i, taken, outcome) reduction(max:status, iterations) if (n > 500)
    status = done
    !$omp do schedule(dynamic)
    do first = 1, members, lanes
      outcome = 0
      if (.not. allocated(work)) allocate (work(lanes * (n + 4_int64 * m + 1)), stat=outcome)
      if (outcome /= 0) status = no_memory
      if (status /= done) cycle
      vectors(1:lanes, 1:n + 4 * m) => work(aligned(work):)
      last = min(first + lanes - 1, members)
      associate (v => vectors(:, :n), r => vectors(:, n + 1:n + m), w => vectors(:, n + m + 1:n + 2 * m))
        call to_lanes(m, last - first + 1, observed%order, innovations(:, first:last), r)
        call conjugate_gradients(r, w, vectors(:, n + 2 * m + 1:n + 3 * m), vectors(:, n + 3 * m + 1:), &
                                 v, taken, outcome)
        call spread_weights(w, state%blocks, v)
        call add_increments(n, last - first + 1, place, spreads, v, background(:, first:last), analysis(:, first:last))
      end associate
      status = max(status, outcome)
      iterations = max(iterations, taken)
    end do
    !$omp end do
    if (allocated(work)) deallocate (work)
    !$omp end parallel

  contains

    !> v = B Hᵀ w on the first `blocks` blocks.
    subroutine spread_weights(w, blocks, v)
      real(wp), intent(in) :: w(lanes, m)
      integer, intent(in) :: blocks
      real(wp), intent(out) :: v(lanes, 0:n - 1)
      integer :: i, k

      v(:, :state%block_start(blocks + 1) - 1) = 0
      do i = 1, m
        do k = h_start(i) + 1, h_start(i + 1)
          v(:, h_column(k)) = v(:, h_column(k)) + h_value(k) * w(:, i)
        end do
      end do
      call substitute_backward(state, reach, l, v)
      call substitute_forward(state, blocks, l, d, v)
    end subroutine spread_weights

    !> Stops when, in every lane, the preconditioned residual has fallen by the tolerance.
    subroutine conjugate_gradients(r, w, direction, z, v, taken, outcome)
      real(wp), intent(inout) :: r(lanes, m)
      real(wp), intent(out) :: w(lanes, m), direction(lanes, m), z(lanes, m), v(lanes, 0:n - 1)
      integer, intent(out) :: taken, outcome
      real(c_double) :: energy(lanes), previous(lanes), goal(lanes), curvature(lanes)
      real(wp) :: step(lanes), image(lanes), largest
      logical :: going(lanes)
      integer :: i, k

      largest = maxval(abs(r))
      w = 0
      direction = 0
      previous = 1
      goal = 0
      do taken = 0, most_iterations
        call apply_precision(observed, u, inverse_e, r, z, energy)
        if (taken == 0) goal = tolerance**2 * energy
        outcome = not_converged
        if (.not. all(energy <= huge(energy))) return
        going = energy > goal
        if (.not. any(going)) then
          ! Precise observations that contradict each other get weights so large that Hᵀw is lost to rounding.
          if (epsilon(w) * maxval(abs(w)) <= tolerance * largest) outcome = done
          return
        end if
        if (taken == most_iterations) return

        step = real(merge(energy / max(previous, tiny(previous)), 0.0_c_double, going), wp)
        previous = energy
        do i = 1, m
          direction(:, i) = z(:, i) + step * direction(:, i)
        end do
        call spread_weights(direction, reach, v)
        curvature = 0
        do i = 1, m
          image = noise(i) * direction(:, i)
          do k = h_start(i) + 1, h_start(i + 1)
            image = image + h_value(k) * v(:, h_column(k))
          end do
          z(:, i) = image
          curvature = curvature + image * direction(:, i)
        end do
        if (any(going .and. .not. curvature > 0)) return
        step = real(merge(energy / max(curvature, tiny(curvature)), 0.0_c_double, going), wp)
        do i = 1, m
          w(:, i) = w(:, i) + step * direction(:, i)
          r(:, i) = r(:, i) - step * z(:, i)
        end do
      end do
    end subroutine conjugate_gradients

  end function solve

  pure subroutine to_lanes(n, members, order, ensemble, v)
    integer, intent(in) :: n, members, order(n)
    real(wp), intent(in) :: ensemble(0:n - 1, members)
    real(wp), intent(out) :: v(lanes, n)
    integer :: i

    do i = 1, n
      v(:, i) = 0
      v(:members, i) = ensemble(order(i), :)
    end do
  end subroutine to_lanes

  pure subroutine add_increments(n, members, place, spreads, v, background, analysis)
    integer, intent(in) :: n, members, place(n)
    real(wp), intent(in) :: spreads(n), v(lanes, n), background(n, members)
    real(wp), intent(out) :: analysis(n, members)
    integer, parameter :: batch = 256
    real(wp) :: increments(lanes, batch)
    integer :: first, last, i, k

    do first = 1, n, batch
      last = min(first + batch - 1, n)
      do i = first, last
        increments(:, i - first + 1) = spreads(place(i)) * v(:, place(i))
      end do
      do k = 1, members
        analysis(first:last, k) = background(first:last, k) + increments(k, :last - first + 1)
      end do
    end do
  end subroutine add_increments

end module cholesky_iteration_generic
