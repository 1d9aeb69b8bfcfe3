!> Stochastically perturbed tendencies: each level's pattern is a first-order autoregression in spectral space.
module model_sppt_generic
  use, intrinsic :: iso_c_binding, only: c_int64_t
  use model_kinds_generic, only: wp, dp, width
  use model_constants_generic, only: nlev, hour, earth_radius
  use model_sphere_generic, only: sphere_type
  use model_column_generic, only: forcing_type
  implicit none (type, external)
  private
  public :: evolve_pattern, perturb

  real(wp), parameter :: nominal_deviation = 0.33_wp  ! SPEEDY's normalisation gives 1/√2 of this on the grid
  real(wp), parameter :: memory_time = 6*hour
  real(wp), parameter :: length = 5.0e5_wp            ! m

contains

  !> A pattern of zeros is replaced by a draw from the stationary distribution.
  subroutine evolve_pattern(sphere, step, generator, pattern)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: step
    integer(c_int64_t), intent(inout) :: generator
    real(wp), intent(inout) :: pattern(nlev, 2, sphere%count)
    real(wp) :: spectrum(0:sphere%truncation + 2), kept
    integer :: l, n, k

    kept = merge(exp(-step/memory_time), 0.0_wp, any(abs(pattern(:, 1, 1)) > 0))
    spectrum = [(real(exp(-(length/earth_radius)**2*l*(l + 1)/4), wp), l=0, sphere%truncation + 1), 0.0_wp]
    spectrum = spectrum*nominal_deviation &
               *sqrt((1 - kept**2)/(2*sum([((2*l + 1)*spectrum(l)**2, l=1, sphere%truncation)])))
    do n = 1, sphere%count
      do k = 1, nlev
        pattern(k, :, n) = kept*pattern(k, :, n) + spectrum(sphere%degree(n))*normal_pair(generator)
      end do
    end do
    pattern(:, 2, :sphere%first(1) - 1) = 0
  end subroutine evolve_pattern

  subroutine perturb(pattern, total)
    real(wp), intent(in) :: pattern(width, nlev)
    type(forcing_type), intent(inout) :: total
    real(wp) :: factor(width, nlev)

    factor = 1 + min(max(pattern, -1.0_wp), 1.0_wp)
    total%t = total%t*factor
    total%q = total%q*factor
    total%u = total%u*factor(:, nlev)
    total%v = total%v*factor(:, nlev)
  end subroutine perturb

  !> Marsaglia's polar method on his 64-bit xorshift generator. The values stay within ±9.
  function normal_pair(generator) result(pair)
    integer(c_int64_t), intent(inout) :: generator
    real(wp) :: pair(2)
    real(dp) :: point(2), square

    do
      generator = ieor(generator, shiftl(generator, 13))
      generator = ieor(generator, shiftr(generator, 7))
      generator = ieor(generator, shiftl(generator, 17))
      point = ([ibits(generator, 0, 28), ibits(generator, 32, 28)] + 0.5_dp)/2.0_dp**27 - 1
      square = sum(point**2)
      if (square < 1) exit
    end do
    pair = real(point*sqrt(-2*log(square)/square), wp)
  end function normal_pair
end module model_sppt_generic
