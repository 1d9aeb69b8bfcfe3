!> The update x + σ B Hᵀ w, where (H B Hᵀ + R) w = d and B = L⁻¹ D L⁻ᵀ, with `lanes` members to a vector.
!>
!> Conjugate gradients are preconditioned by a second sparse Cholesky factor, Uᵀ E⁻¹ U ≈ (H B Hᵀ + R)⁻¹.
!> Every batch of members is solved by one thread, on its own.
module cholesky_iteration_generic
  use, intrinsic :: iso_c_binding, only: c_double, c_int, c_int32_t
  use omp_lib, only: omp_get_thread_num
  use analysis_kinds_generic, only: lanes => line_length, wp
  use cholesky_pattern, only: done, pattern_address_t, pattern_at, pattern_t, unfinished
  use cholesky_sweeps_generic, only: apply_precision, substitute_backward, substitute_forward
  implicit none (type, external)
  private
  public :: solve, divide

contains

  !> x ← L⁻¹ D x for every member.
  integer(c_int) function divide(address, threads, vectors, l, d, x, work) &
    bind(C, name="cholesky_divide_generic") result(status)
    type(pattern_address_t), intent(in) :: address
    integer(c_int), value, intent(in) :: threads, vectors
    real(wp), intent(in) :: l(address%coefficients), d(address%elements)
    real(wp), intent(inout) :: x(lanes, vectors, address%elements)
    real(wp), intent(out) :: work(lanes, address%elements, 0:threads - 1)
    type(pattern_t) :: p
    integer :: batch, me

    p = pattern_at(address)
    !$omp parallel do num_threads(threads) private(me)
    do batch = 1, vectors
      me = omp_get_thread_num()
      work(:, :, me) = x(:, batch, :)
      call substitute_forward(p, p%blocks, l, d, work(:, :, me))
      x(:, batch, :) = work(:, :, me)
    end do
    !$omp end parallel do
    status = done
  end function divide

  integer(c_int) function solve(state_address, observed_address, threads, members, vectors, most_iterations, &
                                tolerance, l, d, spreads, u, inverse_e, h_value, noise, departures, innovations, &
                                background, h_start, h_column, place, analysis, work, iterations) &
    bind(C, name="cholesky_solve_generic") result(status)
    type(pattern_address_t), intent(in) :: state_address, observed_address
    integer(c_int), value, intent(in) :: threads, members, vectors, most_iterations
    real(c_double), value, intent(in) :: tolerance
    real(wp), intent(in) :: l(state_address%coefficients), d(state_address%elements), spreads(state_address%elements)
    real(wp), intent(in) :: u(observed_address%coefficients), inverse_e(observed_address%elements)
    integer(c_int32_t), intent(in) :: h_start(observed_address%elements + 1)  ! H by rows, in the patterns' orders
    integer(c_int32_t), intent(in) :: h_column(h_start(observed_address%elements + 1))
    real(wp), intent(in) :: h_value(h_start(observed_address%elements + 1)), noise(observed_address%elements)
    real(wp), intent(in) :: departures(observed_address%elements)  ! the part of d that all members share
    real(wp), intent(in) :: innovations(lanes, vectors, observed_address%elements)  ! the rest
    real(wp), intent(in) :: background(state_address%elements, members)  ! in the caller's order, like the next two
    integer(c_int32_t), intent(in) :: place(state_address%elements)
    real(wp), intent(out) :: analysis(state_address%elements, members)
    real(wp), intent(out) :: work(lanes, state_address%elements + 4 * observed_address%elements, 0:threads - 1)
    integer(c_int), intent(out) :: iterations  ! of the slowest batch
    type(pattern_t) :: state, observed
    real(c_double) :: signal
    integer :: n, m, reach, first, last, i, me, taken, outcome

    state = pattern_at(state_address)
    observed = pattern_at(observed_address)
    n = state%elements
    m = observed%elements
    ! Blocks after the last observed one play no part until the final substitution.
    reach = count(state%block_start(:state%blocks) <= maxval(h_column))
    signal = sum(real(1 - noise + epsilon(noise), c_double))

    iterations = 0
    status = done
    !$omp parallel do num_threads(threads) schedule(dynamic) private(last, i, me, taken, outcome) &
    !$omp reduction(max:status, iterations)
    do first = 1, members, lanes
      last = min(first + lanes - 1, members)
      me = omp_get_thread_num()
      associate (v => work(:, :n, me), r => work(:, n + 1:n + m, me), w => work(:, n + m + 1:n + 2 * m, me))
        ! Lanes beyond the last member solve for the mean, which is harmless.
        do i = 1, m
          r(:, i) = departures(i) + innovations(:, first / lanes + 1, i)
        end do
        call conjugate_gradients(r, w, work(:, n + 2 * m + 1:n + 3 * m, me), work(:, n + 3 * m + 1:, me), v, &
                                 taken, outcome)
        call spread_weights(w, state%blocks, v)
        call add_increments(n, last - first + 1, place, spreads, v, background(:, first:last), analysis(:, first:last))
      end associate
      status = max(status, outcome)
      iterations = max(iterations, taken)
    end do
    !$omp end parallel do

  contains

    !> v = B Hᵀ w on the first `blocks` blocks.
    subroutine spread_weights(w, blocks, v)
      real(wp), intent(in) :: w(lanes, m)
      integer, intent(in) :: blocks
      real(wp), intent(out) :: v(lanes, 0:n - 1)

      v(:, :state%block_start(blocks + 1) - 1) = 0
      call add_adjoint(n, m, h_start, h_column, h_value, w, v)
      call substitute_backward(state, reach, l, v)
      call substitute_forward(state, blocks, l, d, v)
    end subroutine spread_weights

    !> A residual r leaves the error r² (1/R − 1/S) in the analysis, in units of its variance, with S = H B Hᵀ + R
    !> scaled to 1. In every lane the sum of these must fall below tolerance² times both its first value and the
    !> number of variables that the observations determine, Σ (1 − R/S).
    subroutine conjugate_gradients(r, w, direction, z, v, taken, outcome)
      real(wp), intent(inout) :: r(lanes, m)
      real(wp), intent(out) :: w(lanes, m), direction(lanes, m), z(lanes, m), v(lanes, 0:n - 1)
      integer, intent(out) :: taken, outcome
      real(c_double), dimension(lanes) :: energy, previous, error, goal, curvature
      real(wp) :: step(lanes), largest
      logical :: going(lanes)
      integer :: i

      largest = largest_size(m, r)
      w = 0
      direction = 0
      previous = 1
      goal = 0
      outcome = unfinished
      do taken = 0, most_iterations
        error = 0
        do i = 1, m
          error = error + real(r(:, i), c_double)**2 * ((1 - noise(i) + epsilon(noise)) / noise(i))
        end do
        if (.not. all(error <= huge(error))) return
        if (taken == 0) goal = tolerance**2 * min(error, signal)
        going = error > goal
        if (.not. any(going)) then
          ! Precise observations that contradict each other get weights so large that Hᵀw is lost to rounding.
          if (epsilon(w) * largest_size(m, w) <= max(tolerance * sqrt(minval(noise)), 1e3_c_double * epsilon(w)) &
              * largest) outcome = done
          return
        end if
        if (taken == most_iterations) return

        call apply_precision(observed, u, inverse_e, r, z)
        energy = dots(m, r, z)
        step = real(merge(energy / max(previous, tiny(previous)), 0.0_c_double, going), wp)
        previous = energy
        do i = 1, m
          direction(:, i) = z(:, i) + step * direction(:, i)
        end do
        call spread_weights(direction, reach, v)
        call observe(n, m, h_start, h_column, h_value, noise, direction, v, z)
        curvature = dots(m, direction, z)
        if (any(going .and. .not. (curvature > 0 .and. energy > 0))) return
        step = real(merge(energy / max(curvature, tiny(curvature)), 0.0_c_double, going), wp)
        do i = 1, m
          w(:, i) = w(:, i) + step * direction(:, i)
          r(:, i) = r(:, i) - step * z(:, i)
        end do
      end do
    end subroutine conjugate_gradients

  end function solve

  pure function dots(m, x, y)
    integer, intent(in) :: m
    real(wp), intent(in) :: x(lanes, m), y(lanes, m)
    real(c_double) :: dots(lanes), total(lanes)
    integer :: i, k

    total = 0
    do i = 1, m
      !$omp simd
      do k = 1, lanes
        total(k) = total(k) + real(x(k, i), c_double) * y(k, i)
      end do
    end do
    dots = total
  end function dots

  pure real(wp) function largest_size(m, x) result(largest)
    integer, intent(in) :: m
    real(wp), intent(in) :: x(lanes * m)
    integer :: i

    largest = 0
    !$omp simd reduction(max:largest)
    do i = 1, lanes * m
      largest = max(largest, abs(x(i)))
    end do
  end function largest_size

  !> v ← v + Hᵀ w.
  pure subroutine add_adjoint(n, m, start, column, h, w, v)
    integer, intent(in) :: n, m, start(m + 1), column(start(m + 1))
    real(wp), intent(in) :: h(start(m + 1)), w(lanes, m)
    real(wp), intent(inout) :: v(lanes, 0:n - 1)
    integer :: i, j, k

    do i = 1, m
      do j = start(i) + 1, start(i + 1)
        !$omp simd
        do k = 1, lanes
          v(k, column(j)) = v(k, column(j)) + h(j) * w(k, i)
        end do
      end do
    end do
  end subroutine add_adjoint

  !> z = H v + R w.
  pure subroutine observe(n, m, start, column, h, noise, w, v, z)
    integer, intent(in) :: n, m, start(m + 1), column(start(m + 1))
    real(wp), intent(in) :: h(start(m + 1)), noise(m), w(lanes, m), v(lanes, 0:n - 1)
    real(wp), intent(out) :: z(lanes, m)
    integer :: i, j, k

    do i = 1, m
      z(:, i) = noise(i) * w(:, i)
      do j = start(i) + 1, start(i + 1)
        !$omp simd
        do k = 1, lanes
          z(k, i) = z(k, i) + h(j) * v(k, column(j))
        end do
      end do
    end do
  end subroutine observe

  pure subroutine add_increments(n, members, place, spreads, v, background, analysis)
    integer, intent(in) :: n, members, place(n)
    real(wp), intent(in) :: spreads(0:n - 1), v(lanes, 0:n - 1), background(n, members)
    real(wp), intent(out) :: analysis(n, members)
    integer, parameter :: batch = 256
    real(wp) :: increments(lanes, batch)
    integer :: first, last, i, k

    do first = 1, n, batch
      last = min(first + batch - 1, n)
      do i = first, last
        !$omp simd
        do k = 1, lanes
          increments(k, i - first + 1) = spreads(place(i)) * v(k, place(i))
        end do
      end do
      do k = 1, members
        analysis(first:last, k) = background(first:last, k) + increments(k, :last - first + 1)
      end do
    end do
  end subroutine add_increments

end module cholesky_iteration_generic
