!> Backward-implicit ∇⁸ diffusion, and the top layer's ∇² diffusion and drag on the zonal mean.
module model_diffusion_generic
  use model_kinds_generic, only: wp
  use model_constants_generic, only: nlev, sigma, hour, gravity, lapse_rate, lapse_exponent
  use model_parameters_generic, only: parameters_type
  use model_sphere_generic, only: sphere_type
  use model_state_generic, only: state_type, vor, div, temp, hum, variables
  use model_humidity_generic, only: saturation
  implicit none (type, external)
  private
  public :: diffuse, humidity_deficit

  ! Sigma surfaces follow the mountains. These profiles level T and q first, or peaks would warm and moisten.
  real(wp), parameter :: t_profile(nlev) = [0.0_wp, sigma(2:)**lapse_exponent]*lapse_rate/gravity
  real(wp), parameter :: q_profile(nlev) = [0.0_wp, 0.0_wp, sigma(3:)**3]
  real(wp), parameter :: surface_relative_humidity = 0.7_wp

contains

  subroutine diffuse(sphere, parameters, step, orography, deficit, old, rate)
    type(sphere_type), intent(in) :: sphere
    type(parameters_type), intent(in) :: parameters
    real(wp), intent(in) :: step, orography(2, sphere%count), deficit(2, sphere%count)
    type(state_type), intent(in) :: old
    type(state_type), intent(inout) :: rate

    call damp(old%air, rate%air)

  contains

    subroutine damp(x, x_rate)
      real(wp), intent(in) :: x(nlev, 2, sphere%count, variables)
      real(wp), intent(inout) :: x_rate(nlev, 2, sphere%count, variables)
      real(wp), parameter :: top(nlev) = [1, 0, 0, 0, 0, 0, 0, 0]
      real(wp), dimension(0:sphere%truncation + 2) :: scale, rotational, divergent, stratospheric
      real(wp) :: drag, extra, kept, t
      integer :: l, n, p, k

      scale = [(l*(l + 1), l=0, sphere%truncation + 2)]/real(sphere%truncation*(sphere%truncation + 1), wp)
      rotational = scale**4/(hour*parameters%diffusion_hours)
      divergent = scale**4/(hour*parameters%divergence_diffusion_hours)
      stratospheric = scale/(hour*parameters%stratosphere_diffusion_hours)
      do n = 1, sphere%count
        l = sphere%degree(n)
        drag = merge(1/(hour*parameters%stratosphere_drag_hours), 0.0_wp, n < sphere%first(1))
        associate (nu => rotational(l), nu_kept => 1/(1 + step*rotational(l)), &
                   nu_d => divergent(l), nu_d_kept => 1/(1 + step*divergent(l)), &
                   top_lost => 1 - 1/(1 + step*stratospheric(l)))
          do p = 1, 2
            !$omp simd private(extra, kept, t)
            do k = 1, nlev
              extra = top(k)*stratospheric(l)
              kept = 1 - top(k)*top_lost
              t = x(k, p, n, temp) + t_profile(k)*orography(p, n)
              x_rate(k, p, n, vor) = ((x_rate(k, p, n, vor) - nu*x(k, p, n, vor))*nu_kept &
                                      - (extra + top(k)*drag)*x(k, p, n, vor))*kept
              x_rate(k, p, n, div) = ((x_rate(k, p, n, div) - nu_d*x(k, p, n, div))*nu_d_kept &
                                      - (extra + top(k)*drag)*x(k, p, n, div))*kept
              x_rate(k, p, n, temp) = ((x_rate(k, p, n, temp) - nu*t)*nu_kept - extra*t)*kept
              x_rate(k, p, n, hum) = (x_rate(k, p, n, hum) &
                                      - nu_d*(x(k, p, n, hum) + q_profile(k)*deficit(p, n)))*nu_d_kept
            end do
          end do
        end associate
      end do
    end subroutine damp
  end subroutine diffuse

  !> How much drier (g kg-1) the air at the ground is taken to be than it would be at sea level.
  elemental real(wp) function humidity_deficit(surface_temperature, geopotential)
    real(wp), intent(in) :: surface_temperature, geopotential

    associate (at_sea_level => surface_temperature + geopotential*(lapse_rate/gravity))
      humidity_deficit = surface_relative_humidity*(saturation(at_sea_level, 1.0_wp) &
        - saturation(surface_temperature, (surface_temperature/at_sea_level)**(1/lapse_exponent)))
    end associate
  end function humidity_deficit
end module model_diffusion_generic
