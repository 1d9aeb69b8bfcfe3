!> The exact derivative of the classical Runge-Kutta scheme, and its transpose, for any system dx/dt = f(x).
module lorenz_linearised
  use, intrinsic :: iso_c_binding, only: wp => c_double
  implicit none (type, external)
  private
  public :: linearised_steps

  !> Stage s is evaluated at x + offset(s) h k(s-1), and enters the step with weight(s).
  real(wp), parameter, public :: offset(4) = [0.0_wp, 0.5_wp, 0.5_wp, 1.0_wp]
  real(wp), parameter, public :: weight(4) = [1.0_wp, 2.0_wp, 2.0_wp, 1.0_wp] / 6.0_wp

  abstract interface
    pure subroutine tendency_of(n, parameters, x, rate)
      import :: wp
      implicit none (type, external)
      integer, intent(in) :: n
      real(wp), intent(in) :: parameters(:), x(n)
      real(wp), intent(out) :: rate(n)
    end subroutine tendency_of

    !> The Jacobian of f at x, or its transpose, times a vector.
    pure subroutine product_of(n, parameters, x, vector, rate)
      import :: wp
      implicit none (type, external)
      integer, intent(in) :: n
      real(wp), intent(in) :: parameters(:), x(n), vector(n)
      real(wp), intent(out) :: rate(n)
    end subroutine product_of
  end interface

contains

  !> Replace each vector v by M v, or by Mᵀ v if `transposed`. Not 0 if memory runs out.
  integer function linearised_steps(tendency, product, transposed, steps, h, parameters, start, vectors) result(status)
    procedure(tendency_of) :: tendency
    procedure(product_of) :: product
    logical, intent(in) :: transposed
    integer, intent(in) :: steps
    real(wp), intent(in) :: h, parameters(:), start(:)
    real(wp), contiguous, intent(inout) :: vectors(:, :)  ! (state, vector)
    real(wp), allocatable :: stages(:, :, :), x(:), rate(:), total(:), trial(:)
    integer :: n, step, stage, v

    n = size(start)
    allocate (stages(n, 4, steps), stat=status)
    if (status /= 0) return
    allocate (x(n), rate(n), total(n), trial(n))

    x(:) = start
    rate(:) = 0.0_wp
    do step = 1, steps
      total(:) = x
      do stage = 1, 4
        stages(:, stage, step) = x + offset(stage) * h * rate
        call tendency(n, parameters, stages(:, stage, step), rate)
        total(:) = total + weight(stage) * h * rate
      end do
      x(:) = total
    end do

    do v = 1, size(vectors, 2)
      do step = 1, steps
        total(:) = vectors(:, v)
        if (transposed) then
          trial(:) = weight(4) * h * vectors(:, v)
          do stage = 4, 1, -1
            call product(n, parameters, stages(:, stage, steps + 1 - step), trial, rate)
            total(:) = total + rate
            if (stage > 1) trial(:) = weight(max(stage - 1, 1)) * h * vectors(:, v) + offset(stage) * h * rate
          end do
        else
          trial(:) = vectors(:, v)
          do stage = 1, 4
            call product(n, parameters, stages(:, stage, step), trial, rate)
            total(:) = total + weight(stage) * h * rate
            if (stage < 4) trial(:) = vectors(:, v) + offset(min(stage + 1, 4)) * h * rate
          end do
        end if
        vectors(:, v) = total
      end do
    end do
  end function linearised_steps

end module lorenz_linearised
