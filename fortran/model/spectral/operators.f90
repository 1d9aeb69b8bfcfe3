!> Derivatives in spectral space. Vector components are those of the vector times cos(latitude).
module model_operators_generic
  use model_kinds_generic, only: wp
  use model_constants_generic, only: nlev
  use model_sphere_generic, only: sphere_type
  implicit none (type, external)
  private
  public :: winds, gradient, curl, divergence

  !> Part p of i z is rotation(p) z(3 - p).
  real(wp), parameter :: rotation(2) = [-1, 1]

contains

  subroutine winds(sphere, vor, div, u, v)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: vor(nlev, 2, sphere%count), div(nlev, 2, sphere%count)
    real(wp), intent(out) :: u(nlev, 2, sphere%count), v(nlev, 2, sphere%count)
    integer :: n, p, k

    do n = 1, sphere%count
      associate (s => sphere%wind(n), below => max(n - 1, 1), above => min(n + 1, sphere%count))
        do p = 1, 2
          !$omp simd
          do k = 1, nlev
            u(k, p, n) = s%above*vor(k, p, above) - s%below*vor(k, p, below) - s%zonal*rotation(p)*div(k, 3 - p, n)
            v(k, p, n) = s%below*div(k, p, below) - s%above*div(k, p, above) - s%zonal*rotation(p)*vor(k, 3 - p, n)
          end do
        end do
      end associate
    end do
  end subroutine winds

  !> The eastward and northward derivatives of one field, as the first two fields of a bundle.
  subroutine gradient(sphere, x, bundle)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: x(2, sphere%count)
    real(wp), intent(inout) :: bundle(nlev, 2, sphere%count)
    integer :: n

    do n = 1, sphere%count
      associate (s => sphere%gradient(n))
        bundle(1, :, n) = s%zonal*rotation*x(2:1:-1, n)
        bundle(2, :, n) = s%above*x(:, min(n + 1, sphere%count)) - s%below*x(:, max(n - 1, 1))
      end associate
    end do
  end subroutine gradient

  !> `a` and `b` are the analysed eastward and northward components.
  subroutine curl(sphere, a, b, vor)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: a(nlev, 2, sphere%count), b(nlev, 2, sphere%count)
    real(wp), intent(out) :: vor(nlev, 2, sphere%count)

    call combine(sphere, b, 1.0_wp, a, vor)
  end subroutine curl

  subroutine divergence(sphere, a, b, div)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: a(nlev, 2, sphere%count), b(nlev, 2, sphere%count)
    real(wp), intent(out) :: div(nlev, 2, sphere%count)

    call combine(sphere, a, -1.0_wp, b, div)
  end subroutine divergence

  !> ∂x/∂λ - sense cos φ ∂y/∂φ, integrated by parts.
  subroutine combine(sphere, x, sense, y, total)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: x(nlev, 2, sphere%count), sense, y(nlev, 2, sphere%count)
    real(wp), intent(out) :: total(nlev, 2, sphere%count)
    integer :: n, p, k

    do n = 1, sphere%count
      associate (s => sphere%curl(n), below => max(n - 1, 1), above => min(n + 1, sphere%count))
        do p = 1, 2
          !$omp simd
          do k = 1, nlev
            total(k, p, n) = s%zonal*rotation(p)*x(k, 3 - p, n) &
                             + sense*(s%below*y(k, p, below) - s%above*y(k, p, above))
          end do
        end do
      end associate
    end do
  end subroutine combine
end module model_operators_generic
