!> (I + G)⁻¹ x and (I + G)^(-1/2) x for a few vectors x, by the Lanczos process.
!>
!> k steps give a basis V and a tridiagonal T with f(I + G) x ≈ |x| V f(I + T) e₁. The inverse square root is a
!> sum of w / (λ + s), so each shift s costs one tridiagonal solve, and the shifts lie along the vector lanes.
!> No shift has a larger residual than s = 0, which therefore bounds the error of both results.
module local_lanczos_generic
  use, intrinsic :: iso_c_binding, only: c_double
  use local_departures_generic, only: departures_type
  use local_domain_generic, only: apply_gram, domain_type
  use analysis_kinds_generic, only: lanes, shift_count, wp
  use local_memory_generic, only: aligned_array, reserve
  use local_plan, only: long
  use local_products_generic, only: dot, multiply, wide
  implicit none (type, external)
  private
  public :: create_lanczos, solve

  integer, parameter :: step_limit = 1000

  type, bind(C), public :: accuracy_type
    real(c_double) :: tolerance           ! on the residual, relative to the increment or the analysis spread
    real(c_double) :: largest_eigenvalue  ! of G, beyond which rounding would spoil the result
    real(c_double) :: shifts(shift_count), weights(shift_count)  ! the first shift is 0
  end type accuracy_type

  type, public :: lanczos_type
    integer :: most_steps
    real(wp) :: tolerance, largest_eigenvalue, shifts(shift_count), weights(shift_count)
    type(aligned_array) :: basis, inverse_pivots, residuals
    integer(long), allocatable :: basis_start(:)
  end type lanczos_type

contains

  subroutine create_lanczos(lanczos, accuracy, length, ok)
    type(lanczos_type), intent(out), target :: lanczos
    type(accuracy_type), intent(in) :: accuracy
    integer, intent(in) :: length
    logical, intent(inout) :: ok
    integer :: k

    ! In exact arithmetic `length` steps would do; rounding delays the end.
    lanczos%most_steps = min(6 * length + 24, step_limit)
    lanczos%tolerance = real(accuracy%tolerance, wp)
    lanczos%largest_eigenvalue = real(accuracy%largest_eigenvalue, wp)
    lanczos%shifts = real(accuracy%shifts, wp)
    lanczos%weights = real(accuracy%weights, wp)
    associate (places => wide * (lanczos%most_steps + 2_long))
      call reserve(lanczos%basis, length * places, ok)
      call reserve(lanczos%inverse_pivots, shift_count * places, ok)
      call reserve(lanczos%residuals, shift_count * places, ok)
    end associate
    lanczos%basis_start = [(int(k, long) * wide * length, k=0, lanczos%most_steps)]
  end subroutine create_lanczos

  !> Returns the number of steps, or 0 if this precision cannot reach the tolerance.
  integer function solve(lanczos, domain, departures, columns, x, inverse, root) result(steps)
    type(lanczos_type), intent(inout) :: lanczos
    type(domain_type), intent(in) :: domain
    type(departures_type), intent(in) :: departures
    integer, intent(in) :: columns
    real(wp), intent(in) :: x(departures%length, columns)
    real(wp), intent(out) :: inverse(departures%length, columns)
    real(wp), intent(out), optional :: root(departures%length, columns)
    real(wp) :: norm(wide), beta(wide, 0:step_limit), of_inverse(step_limit + 1, wide), of_root(step_limit + 1, wide)
    integer :: j

    call iterate(lanczos, domain, departures, domain%vectors, columns, x, lanczos%basis%at, &
                 lanczos%inverse_pivots%at, lanczos%residuals%at, norm, beta, steps)
    if (steps == 0) return
    do j = 1, columns
      call substitute_back(steps, j, lanczos%inverse_pivots%at, lanczos%residuals%at, beta, lanczos%weights, &
                           norm(j), of_inverse(:, j), of_root(:, j))
    end do
    do j = 1, columns
      associate (first => (wide + j - 1) * departures%length)
        call multiply(domain%vectors, 1, steps + 1, lanczos%basis%at(first:), lanczos%basis_start, &
                      of_inverse(:, j), 1, 0, inverse(:, j), lanes, 0, .false.)
        if (present(root)) call multiply(domain%vectors, 1, steps + 1, lanczos%basis%at(first:), lanczos%basis_start, &
                                         of_root(:, j), 1, 0, root(:, j), lanes, 0, .false.)
      end associate
    end do
  end function solve

  !> Builds the basis, and eliminates forwards in I + s + T as T grows.
  subroutine iterate(lanczos, domain, departures, vectors, columns, x, v, inverse_pivot, residual, norm, beta, steps)
    type(lanczos_type), intent(in) :: lanczos
    type(domain_type), intent(in) :: domain
    type(departures_type), intent(in) :: departures
    integer, value :: vectors, columns
    real(wp), intent(in) :: x(lanes, vectors, columns)
    real(wp), intent(out) :: v(lanes, vectors, wide, 0:lanczos%most_steps + 1)
    real(wp), intent(out), dimension(shift_count, wide, 0:lanczos%most_steps + 1) :: inverse_pivot, residual
    real(wp), intent(out) :: norm(wide), beta(wide, 0:lanczos%most_steps)
    integer, intent(out) :: steps
    real(wp) :: alpha(wide), kept(wide)  ! kept: the share of x's variance that the analysis keeps
    integer :: j, k, s
    logical :: converged

    do j = 1, columns
      norm(j) = sqrt(dot(vectors, x(:, :, j), x(:, :, j)))
      v(:, :, j, 1) = x(:, :, j) * reciprocal(norm(j))
      inverse_pivot(:, j, 0) = 0
      residual(:, j, 1) = 1
    end do
    beta(:, 0) = 0
    kept = 0
    steps = 0
    if (.not. all(norm(:columns) <= huge(norm))) return

    do k = 1, lanczos%most_steps
      call apply_gram(domain, departures, columns, v(:, :, :, k), v(:, :, :, k + 1))
      do j = 1, columns
        if (k > 1) call subtract(vectors, beta(j, k - 1), v(:, :, j, k - 1), v(:, :, j, k + 1))
        alpha(j) = dot(vectors, v(:, :, j, k), v(:, :, j, k + 1))
      end do
      do j = 1, columns
        call subtract(vectors, alpha(j), v(:, :, j, k), v(:, :, j, k + 1))
        beta(j, k) = sqrt(dot(vectors, v(:, :, j, k + 1), v(:, :, j, k + 1)))
      end do
      converged = .true.
      do j = 1, columns
        if (.not. abs(alpha(j)) + beta(j, k) <= lanczos%largest_eigenvalue) return
        call rescale(vectors, reciprocal(beta(j, k)), v(:, :, j, k + 1))
        !$omp simd
        do s = 1, shift_count
          inverse_pivot(s, j, k) = 1 / (1 + lanczos%shifts(s) + alpha(j) &
                                        - beta(j, k - 1)**2 * inverse_pivot(s, j, k - 1))
          residual(s, j, k + 1) = -residual(s, j, k) * beta(j, k) * inverse_pivot(s, j, k)
        end do
        kept(j) = kept(j) + residual(1, j, k)**2 * inverse_pivot(1, j, k)
        if (.not. residual(1, j, k + 1)**2 <= lanczos%tolerance**2 * kept(j) * abs(1 - kept(j)) + epsilon(kept)**2) then
          converged = .false.
        end if
      end do
      if (converged) then
        steps = k
        return
      end if
    end do
  end subroutine iterate

  !> The coefficients of both results in the basis.
  !>
  !> The last basis vector was never multiplied by G. Giving it the pivot before it gains the root most of a step.
  !> The inverse does without: it is multiplied by b, which would magnify a poor guess in a stiff direction.
  subroutine substitute_back(steps, j, inverse_pivot, residual, beta, weights, norm, of_inverse, of_root)
    integer, intent(in) :: steps, j
    real(wp), intent(in), dimension(shift_count, wide, 0:steps + 1) :: inverse_pivot, residual
    real(wp), intent(in) :: beta(wide, 0:steps), weights(shift_count), norm
    real(wp), intent(out) :: of_inverse(steps + 1), of_root(steps + 1)
    real(wp) :: y(shift_count)
    integer :: k, s

    y = residual(:, j, steps + 1) * inverse_pivot(:, j, steps)
    y(1) = 0
    do k = steps + 1, 1, -1
      if (k <= steps) then
        !$omp simd
        do s = 1, shift_count
          y(s) = inverse_pivot(s, j, k) * (residual(s, j, k) - beta(j, k) * y(s))
        end do
      end if
      of_inverse(k) = norm * y(1)
      of_root(k) = norm * dot(shift_count / lanes, weights, y)
    end do
  end subroutine substitute_back

  !> 0 for a vector that has vanished, which then stays zero.
  pure real(wp) function reciprocal(norm)
    real(wp), intent(in) :: norm
    reciprocal = merge(1 / max(norm, tiny(norm)), 0.0_wp, norm > sqrt(tiny(norm) / epsilon(norm)))
  end function reciprocal

  pure subroutine subtract(vectors, factor, x, y)
    integer, value :: vectors
    real(wp), value :: factor
    real(wp), intent(in) :: x(lanes, vectors)
    real(wp), intent(inout) :: y(lanes, vectors)
    integer :: i, lane

    do i = 1, vectors
      !$omp simd
      do lane = 1, lanes
        y(lane, i) = y(lane, i) - factor * x(lane, i)
      end do
    end do
  end subroutine subtract

  pure subroutine rescale(vectors, factor, y)
    integer, value :: vectors
    real(wp), value :: factor
    real(wp), intent(inout) :: y(lanes, vectors)
    integer :: i, lane

    do i = 1, vectors
      !$omp simd
      do lane = 1, lanes
        y(lane, i) = factor * y(lane, i)
      end do
    end do
  end subroutine rescale

end module local_lanczos_generic
