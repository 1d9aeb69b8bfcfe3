!> The two-scale Lorenz-96 system: each slow x drives its own stretch of one long ring of fast y.
!>
!>     dx/dt = (x₊₁ − x₋₂) x₋₁ − x + F − (hc/b) Σ y,    dy/dt = cb (y₋₁ − y₊₂) y₊₁ − cy + (hc/b) x + (c/b) G
!>
!> A state is (point, 0:J): the slow variable, then each of the J fast ones at all points.
module lorenz_two_scale
  use, intrinsic :: iso_c_binding, only: c_int, wp => c_double
  use lorenz_linearised, only: linearised_steps, offset, weight
  implicit none (type, external)
  private
  public :: two_scale_forecast, two_scale_linearised

contains

  !> The parameters are J, F, G, h, b and c; `sets` is 1 or the number of members.
  integer(c_int) function two_scale_forecast(n, members, steps, h, sets, parameters, states) result(status) bind(C)
    integer(c_int), value, intent(in) :: n, members, steps, sets
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(6, sets)
    real(wp), intent(inout) :: states(n, members)
    real(wp), allocatable :: rate(:), total(:), trial(:), slow(:), fast(:)
    integer :: member, step, stage, points, per_point

    per_point = nint(parameters(1, 1))
    points = n / (per_point + 1)
    allocate (rate(n), total(n), trial(n), slow(points + 3), fast(points * (per_point + 3)))
    status = 0
    do member = 1, members
      do step = 1, steps
        total(:) = states(:, member)
        trial(:) = states(:, member)
        do stage = 1, 4
          call tendency(points, per_point, parameters(2:, min(member, sets)), trial, slow, fast, rate)
          total(:) = total + weight(stage) * h * rate
          trial(:) = states(:, member) + offset(min(stage + 1, 4)) * h * rate
        end do
        states(:, member) = total
      end do
    end do
  end function two_scale_forecast

  !> `x` and `y` are work space, for the state with its neighbours across the ends.
  pure subroutine tendency(points, per_point, p, state, x, y, rate)
    integer, intent(in) :: points, per_point
    real(wp), intent(in) :: p(5), state(points, 0:per_point)
    real(wp), intent(out) :: x(-1:points + 1), y(points, 0:per_point + 2), rate(points, 0:per_point)
    integer :: j

    x(-1:0) = state(points - 1:, 0)
    x(1:points) = state(:, 0)
    x(points + 1) = state(1, 0)
    y(:, 1:per_point) = state(:, 1:)
    y(1, 0) = state(points, per_point)
    y(2:, 0) = state(:points - 1, per_point)
    y(:points - 1, per_point + 1:) = state(2:, 1:2)
    y(points, per_point + 1:) = state(1, 1:2)
    associate (forcing => p(1), fast_forcing => p(2), coupling => p(3) * p(5) / p(4), b => p(4), c => p(5))
      rate(:, 0) = (x(2:) - x(:points - 2)) * x(0:points - 1) - state(:, 0) + forcing
      do j = 1, per_point
        rate(:, 0) = rate(:, 0) - coupling * y(:, j)
        rate(:, j) = c * b * (y(:, j - 1) - y(:, j + 2)) * y(:, j + 1) - c * y(:, j) &
                     + coupling * state(:, 0) + c / b * fast_forcing
      end do
    end associate
  end subroutine tendency

  integer(c_int) function two_scale_linearised(n, count, steps, h, transposed, parameters, start, vectors) &
    result(status) bind(C)
    integer(c_int), value, intent(in) :: n, count, steps, transposed
    real(wp), value, intent(in) :: h
    real(wp), intent(in) :: parameters(6), start(n)
    real(wp), intent(inout) :: vectors(n, count)

    if (transposed /= 0) then
      status = linearised_steps(one_tendency, adjoint, .true., steps, h, parameters, start, vectors)
    else
      status = linearised_steps(one_tendency, tangent, .false., steps, h, parameters, start, vectors)
    end if
  end function two_scale_linearised

  pure subroutine one_tendency(n, p, x, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n)
    real(wp), intent(out) :: rate(n)
    real(wp), allocatable :: slow(:), fast(:)
    integer :: points

    points = n / (nint(p(1)) + 1)
    allocate (slow(points + 3), fast(n + 2 * points))
    call tendency(points, nint(p(1)), p(2:), x, slow, fast, rate)
  end subroutine one_tendency

  pure subroutine tangent(n, p, x, v, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n), v(n)
    real(wp), intent(out) :: rate(n)

    call jacobian_product(n / (nint(p(1)) + 1), nint(p(1)), p(4), p(5), p(6), .false., x, v, rate)
  end subroutine tangent

  pure subroutine adjoint(n, p, x, v, rate)
    integer, intent(in) :: n
    real(wp), intent(in) :: p(:), x(n), v(n)
    real(wp), intent(out) :: rate(n)

    call jacobian_product(n / (nint(p(1)) + 1), nint(p(1)), p(4), p(5), p(6), .true., x, v, rate)
  end subroutine adjoint

  !> The coupling is antisymmetric, so the transpose only changes its sign.
  pure subroutine jacobian_product(points, per_point, h, b, c, transposed, state, v, rate)
    integer, intent(in) :: points, per_point
    real(wp), intent(in) :: h, b, c, state(points, 0:per_point), v(points, 0:per_point)
    logical, intent(in) :: transposed
    real(wp), intent(out) :: rate(points, 0:per_point)
    real(wp), allocatable :: x(:), u(:), ring(:)
    real(wp) :: coupling
    integer :: j, last

    last = points * per_point
    allocate (x(-1:last + 2), u(-1:last + 2), ring(last))
    coupling = merge(-h, h, transposed) * c / b
    x(1:points) = state(:, 0)
    u(1:points) = v(:, 0)
    call advection_product(points, transposed, x, u, rate(:, 0))
    rate(:, 0) = rate(:, 0) - v(:, 0)
    do j = 1, per_point  ! the fast ring runs the other way
      x(last + 1 - j:1:-per_point) = state(:, j)
      u(last + 1 - j:1:-per_point) = v(:, j)
    end do
    call advection_product(last, transposed, x, u, ring)
    do j = 1, per_point
      rate(:, 0) = rate(:, 0) - coupling * v(:, j)
      rate(:, j) = c * b * ring(last + 1 - j:1:-per_point) - c * v(:, j) + coupling * v(:, 0)
    end do
  end subroutine jacobian_product

  !> The derivative of (x₊₁ − x₋₂) x₋₁, or its transpose, times v. It fills in the neighbours across the ends.
  pure subroutine advection_product(n, transposed, x, v, rate)
    integer, intent(in) :: n
    logical, intent(in) :: transposed
    real(wp), intent(inout) :: x(-1:n + 2), v(-1:n + 2)
    real(wp), intent(out) :: rate(n)

    x([-1, 0, n + 1, n + 2]) = [x(n - 1), x(n), x(1), x(2)]
    v([-1, 0, n + 1, n + 2]) = [v(n - 1), v(n), v(1), v(2)]
    if (transposed) then
      rate = x(:n - 2) * v(0:n - 1) + (x(3:) - x(0:n - 1)) * v(2:n + 1) - x(2:n + 1) * v(3:)
    else
      rate = (v(2:n + 1) - v(:n - 2)) * x(0:n - 1) + (x(2:n + 1) - x(:n - 2)) * v(0:n - 1)
    end if
  end subroutine advection_product

end module lorenz_two_scale
