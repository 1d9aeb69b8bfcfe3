!> A resolution's tables, and the way between maps of t, u, v, q and ps in SI units and a spectral state.
module model_conversion_generic
  use, intrinsic :: iso_c_binding, only: c_double, c_f_pointer, c_int, c_loc, c_ptr
  use model_kinds_generic, only: wp, width, exponential
  use model_constants_generic, only: nlev, reference_pressure
  use model_sphere_generic, only: sphere_type, make_sphere
  use model_layout_generic, only: gather, scatter
  use model_transforms_generic, only: synthesise, analyse, grid_slots
  use model_operators_generic, only: winds, curl, divergence
  use model_state_generic, only: vor, div, temp, hum, variables
  use model_workspace_generic, only: workspace_type, prepare_transforms
  implicit none (type, external)
  private
  public :: create, convert

  integer, parameter :: t_slot = 1, u_slot = nlev + 1, v_slot = 2*nlev + 1, q_slot = 3*nlev + 1, ps_slot = 4*nlev + 1
  real(wp), parameter :: grams = 1000  ! in a kilogram

contains

  !> The tables last as long as the process.
  type(c_ptr) function create(truncation, nlat, sin_lat, weights) bind(c, name="speedy_create_generic")
    integer(c_int), value, intent(in) :: truncation, nlat
    real(c_double), intent(in) :: sin_lat(nlat), weights(nlat)
    type(sphere_type), pointer :: sphere

    allocate (sphere)
    call make_sphere(sphere, truncation, nlat, sin_lat, weights)
    create = c_loc(sphere)
  end function create

  !> Time level `level` (0 or 1) of every member, to the maps or from them.
  subroutine convert(handle, members, level, to_maps, air, log_ps, maps) bind(c, name="speedy_convert_generic")
    type(c_ptr), value, intent(in) :: handle, air, log_ps, maps
    integer(c_int), value, intent(in) :: members, level, to_maps
    type(sphere_type), pointer :: sphere
    real(wp), pointer, contiguous :: all_air(:, :, :), all_log_ps(:, :, :), all_maps(:, :)

    call c_f_pointer(handle, sphere)
    call c_f_pointer(air, all_air, [nlev*2*sphere%count*variables, 2, members])
    call c_f_pointer(log_ps, all_log_ps, [2*sphere%count, 2, members])
    call c_f_pointer(maps, all_maps, [sphere%nlon*sphere%nlat*ps_slot, members])
    !$omp parallel if (members > 1)
    call share_members()
    !$omp end parallel

  contains

    subroutine share_members()
      type(workspace_type), target :: work
      integer :: member

      !$omp do schedule(dynamic)
      do member = 1, members
        if (work%reserved == 0) call prepare_transforms(sphere, work)
        if (to_maps == 1) then
          call to_grid(sphere, all_air(:, level + 1, member), all_log_ps(:, level + 1, member), work, &
                       all_maps(:, member))
        else
          call to_spectra(sphere, all_maps(:, member), work, all_air(:, level + 1, member), &
                          all_log_ps(:, level + 1, member))
        end if
      end do
      !$omp end do nowait
    end subroutine share_members
  end subroutine convert

  subroutine to_grid(sphere, air, log_ps, work, maps)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: air(nlev, 2, sphere%count, variables), log_ps(2, sphere%count)
    type(workspace_type), intent(inout) :: work
    real(wp), intent(inout) :: maps(sphere%nlon, sphere%nlat, ps_slot)
    integer :: b, i

    call winds(sphere, air(:, :, :, vor), air(:, :, :, div), work%u, work%v)
    work%singles(1, :, :) = log_ps
    do b = 1, sphere%blocks
      work%block%number = b
      call synthesise(sphere, air(:, :, :, temp), nlev, work%block, t_slot)
      call synthesise(sphere, work%u, nlev, work%block, u_slot)
      call synthesise(sphere, work%v, nlev, work%block, v_slot)
      call synthesise(sphere, air(:, :, :, hum), nlev, work%block, q_slot)
      call synthesise(sphere, work%singles, 1, work%block, ps_slot)
      do i = 1, sphere%nlon
        call to_si_units(sphere%secant(:, b), work%block%grid(:, :, i))
      end do
      call scatter(sphere, b, grid_slots, work%block%grid, ps_slot, maps)
    end do
  end subroutine to_grid

  subroutine to_si_units(secant, slots)
    real(wp), intent(in) :: secant(width)
    real(wp), intent(inout) :: slots(width, ps_slot)
    integer :: k

    do k = u_slot, q_slot - 1
      slots(:, k) = slots(:, k)*secant
    end do
    slots(:, q_slot:ps_slot - 1) = slots(:, q_slot:ps_slot - 1)*(1/grams)
    slots(:, ps_slot) = reference_pressure*exponential(slots(:, ps_slot))
  end subroutine to_si_units

  subroutine to_spectra(sphere, maps, work, air, log_ps)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: maps(sphere%nlon, sphere%nlat, ps_slot)
    type(workspace_type), intent(inout) :: work
    real(wp), intent(out) :: air(nlev, 2, sphere%count, variables), log_ps(2, sphere%count)
    real(wp) :: pressure(width)
    integer :: b, n

    do b = 1, sphere%blocks
      work%block%number = b
      call gather(sphere, b, ps_slot, maps, grid_slots, work%block%grid)
      do n = 1, sphere%nlon
        pressure = work%block%grid(:, ps_slot, n)
        work%block%grid(:, ps_slot, n) = log(pressure/reference_pressure)
      end do
      call analyse(sphere, work%block, t_slot, nlev, .false., air(:, :, :, temp))
      call analyse(sphere, work%block, u_slot, nlev, .true., work%u)
      call analyse(sphere, work%block, v_slot, nlev, .true., work%v)
      call analyse(sphere, work%block, q_slot, nlev, .false., air(:, :, :, hum))
      call analyse(sphere, work%block, ps_slot, 1, .false., work%singles)
    end do
    call curl(sphere, work%u, work%v, air(:, :, :, vor))
    call divergence(sphere, work%u, work%v, air(:, :, :, div))
    do n = 1, sphere%count
      air(:, :, n, temp) = air(:, :, n, temp)*sphere%kept(n)
      air(:, :, n, hum) = air(:, :, n, hum)*(grams*sphere%kept(n))
      log_ps(:, n) = work%singles(1, :, n)*sphere%kept(n)
    end do
  end subroutine to_spectra
end module model_conversion_generic
