!> The tables of one resolution. They are made once and only read afterwards.
!>
!> Coefficients are listed by order m, then by degree l = m … N+1, padded to an even number for each m.
!> A bundle is eight fields, normally the levels of one variable: (level, real or imaginary, coefficient).
module model_sphere_generic
  use, intrinsic :: iso_c_binding, only: c_f_pointer
  use model_kinds_generic, only: wp, dp, lanes, width
  use model_constants_generic, only: earth_radius, rotation_rate
  use model_fourier_generic, only: fourier_type, fourier_plan
  use model_memory_generic, only: storage_type, reserve
  implicit none (type, external)
  private
  public :: make_sphere

  !> A three-term operator: its factors on the coefficients of degree l - 1, l + 1 and l.
  type, public :: stencil_type
    real(wp) :: below, above, zonal
  end type stencil_type

  type, public :: sphere_type
    integer :: truncation, nlon, nlat, blocks, count
    integer, allocatable :: first(:)                  ! coefficient at which each order starts
    integer, allocatable :: degree(:)                 ! by coefficient
    real(wp), allocatable :: laplacian(:)             ! l(l+1)/a², by coefficient
    real(wp), allocatable :: kept(:)                  ! 1 for l ≤ N, else 0
    type(stencil_type), allocatable :: wind(:), gradient(:), curl(:)
    integer, allocatable :: row(:, :)                 ! (column of a block, block): latitude, from the south
    real(wp), allocatable :: secant(:, :), coriolis(:, :)  ! like `row`
    real(wp), allocatable :: weight(:, :)             ! (lane, block): Gaussian weight over nlon; 0 for padding
    real(wp), pointer, contiguous :: legendre(:, :, :)  ! (lane, coefficient, block), in the north
    type(storage_type) :: storage
    type(fourier_type) :: fourier
  end type sphere_type

contains

  subroutine make_sphere(sphere, truncation, nlat, sin_lat, weights)
    type(sphere_type), target, intent(inout) :: sphere
    integer, intent(in) :: truncation, nlat
    real(dp), intent(in) :: sin_lat(nlat), weights(nlat)  ! south to north
    integer :: m, b, i, pair

    sphere%truncation = truncation
    sphere%nlat = nlat
    sphere%nlon = 2*nlat
    sphere%blocks = (nlat + width - 1)/width
    sphere%fourier = fourier_plan(sphere%nlon)
    allocate (sphere%first(0:truncation + 1))
    sphere%first(0) = 1
    do m = 0, truncation
      sphere%first(m + 1) = sphere%first(m) + 2*((truncation + 3 - m)/2)
    end do
    sphere%count = sphere%first(truncation + 1) - 1
    call make_operators(sphere)

    associate (blocks => sphere%blocks)
      allocate (sphere%row(width, blocks), sphere%weight(lanes, blocks))
      allocate (sphere%secant(width, blocks), sphere%coriolis(width, blocks))
      call c_f_pointer(reserve(sphere%storage, lanes*sphere%count*blocks), sphere%legendre, &
                       [lanes, sphere%count, blocks])
    end associate
    do b = 1, sphere%blocks
      do i = 1, lanes
        pair = (b - 1)*lanes + i
        sphere%row(i, b) = min(nlat/2 + pair, nlat)
        sphere%row(lanes + i, b) = nlat + 1 - sphere%row(i, b)
        sphere%weight(i, b) = real(merge(weights(sphere%row(i, b))/sphere%nlon, 0.0_dp, pair <= nlat/2), wp)
        sphere%legendre(i, :, b) = real(legendre_functions(sphere, sin_lat(sphere%row(i, b))), wp)
      end do
      sphere%secant(:, b) = real(1/sqrt(1 - sin_lat(sphere%row(:, b))**2), wp)
      sphere%coriolis(:, b) = real(2*rotation_rate*sin_lat(sphere%row(:, b)), wp)
    end do
  end subroutine make_sphere

  subroutine make_operators(sphere)
    type(sphere_type), intent(inout) :: sphere
    real(dp), parameter :: a = earth_radius
    real(dp) :: below, above, zonal
    integer :: m, l, n

    allocate (sphere%degree(sphere%count), sphere%laplacian(sphere%count), sphere%kept(sphere%count))
    allocate (sphere%wind(sphere%count), sphere%gradient(sphere%count), sphere%curl(sphere%count))
    do m = 0, sphere%truncation
      do n = sphere%first(m), sphere%first(m + 1) - 1
        l = m + n - sphere%first(m)
        below = merge(coupling(m, l), 0.0_dp, l <= sphere%truncation + 1)
        above = merge(coupling(m, l + 1), 0.0_dp, l <= sphere%truncation)
        zonal = m
        sphere%degree(n) = l
        sphere%laplacian(n) = real(l*(l + 1)/a**2, wp)
        sphere%kept(n) = merge(1, 0, l <= sphere%truncation)
        sphere%wind(n) = stencil(a*[below/max(l, 1), above/(l + 1), zonal/max(l*(l + 1), 1)])
        sphere%gradient(n) = stencil([(l - 1)*below, (l + 2)*above, zonal]/a)
        sphere%curl(n) = stencil(sphere%kept(n)*[(l + 1)*below, l*above, zonal]/a)
      end do
    end do
  end subroutine make_operators

  pure type(stencil_type) function stencil(factors)
    real(dp), intent(in) :: factors(3)

    stencil = stencil_type(real(factors(1), wp), real(factors(2), wp), real(factors(3), wp))
  end function stencil

  !> ε in μ P(l-1) = ε(l) P(l) + ε(l-1) P(l-2).
  pure real(dp) function coupling(m, l)
    integer, intent(in) :: m, l

    coupling = sqrt(real(l**2 - m**2, dp)/abs(4*l**2 - 1))
  end function coupling

  !> Normalised so that ∫ P² dμ = 1. Values too small to matter are zero, since subnormal numbers are slow.
  pure function legendre_functions(sphere, mu) result(p)
    type(sphere_type), intent(in) :: sphere
    real(dp), intent(in) :: mu
    real(dp) :: p(sphere%count), diagonal, previous
    integer :: m, l, n

    p = 0
    diagonal = sqrt(0.5_dp)
    do m = 0, sphere%truncation
      p(sphere%first(m)) = diagonal
      previous = 0
      do l = m + 1, sphere%truncation + 1
        n = sphere%first(m) + l - m
        p(n) = (mu*p(n - 1) - coupling(m, l - 1)*previous)/coupling(m, l)
        previous = p(n - 1)
      end do
      diagonal = diagonal*sqrt((2*m + 3)*(1 - mu**2)/(2*m + 2))
    end do
    where (abs(p) < epsilon(1.0_wp)**2) p = 0
  end function legendre_functions
end module model_sphere_generic
