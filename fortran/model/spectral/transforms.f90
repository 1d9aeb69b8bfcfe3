!> Spherical-harmonic transforms between a bundle and one block of latitudes.
!>
!> The block's grid is (column, slot, longitude). A northern row and its southern mirror image are the real and
!> the imaginary part of one complex Fourier sum.
module model_transforms_generic
  use model_kinds_generic, only: wp, lanes, width
  use model_constants_generic, only: nlev
  use model_fourier_generic, only: fourier_sum
  use model_sphere_generic, only: sphere_type
  implicit none (type, external)
  private
  public :: synthesise, analyse, zonal_mean

  !> Slots of a block's grid, and of the waves. Odd numbers spread the longitudes over the cache's sets.
  integer, parameter, public :: grid_slots = 79, wave_slots = nlev + 1

  type, public :: block_type
    integer :: number
    real(wp), pointer, contiguous :: grid(:, :, :)
    real(wp), pointer, contiguous :: waves(:, :, :)     ! (column, wave slot, wavenumber)
    real(wp), pointer, contiguous :: pair(:, :, :)      ! (column, wavenumber, 2); zero beyond the truncation
    real(wp), pointer, contiguous :: scratch(:, :, :)   ! like `pair`
  end type block_type

contains

  !> The first `count` fields of a bundle, into the grid from `slot` on.
  subroutine synthesise(sphere, bundle, count, block, slot)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: bundle(nlev, 2, sphere%count)
    integer, intent(in) :: count, slot
    type(block_type), intent(inout) :: block
    integer :: k, j

    do k = 1, count, 2
      call sum_over_degrees(sphere, sphere%legendre(:, :, block%number), bundle, k, block%pair)
      do j = k, min(k + 1, count)
        call fourier_sum(sphere%fourier, block%pair(:, :, j - k + 1), 1, 1, block%grid, grid_slots, slot + j - 1, &
                         block%scratch)
      end do
    end do
  end subroutine synthesise

  !> The waves of fields k and k + 1.
  subroutine sum_over_degrees(sphere, legendre, bundle, k, waves)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: legendre(lanes, sphere%count), bundle(nlev, 2, sphere%count)
    integer, intent(in) :: k
    real(wp), intent(inout) :: waves(lanes, 2, 0:sphere%nlon - 1, 2)
    real(wp) :: even_re, even_im, odd_re, odd_im, next_even_re, next_even_im, next_odd_re, next_odd_im
    integer :: m, n, i, mirror, first, pairs

    do m = 0, sphere%truncation
      first = sphere%first(m)
      pairs = max((sphere%first(m + 1) - first)/2, 1)
      mirror = merge(0, sphere%nlon - m, m == 0)
      !$omp simd private(even_re, even_im, odd_re, odd_im, next_even_re, next_even_im, next_odd_re, next_odd_im)
      do i = 1, lanes
        even_re = 0
        even_im = 0
        odd_re = 0
        odd_im = 0
        next_even_re = 0
        next_even_im = 0
        next_odd_re = 0
        next_odd_im = 0
        do n = 0, pairs - 1
          associate (even => first + 2*n, odd => first + 2*n + 1)
            even_re = even_re + legendre(i, even)*bundle(k, 1, even)
            even_im = even_im + legendre(i, even)*bundle(k, 2, even)
            odd_re = odd_re + legendre(i, odd)*bundle(k, 1, odd)
            odd_im = odd_im + legendre(i, odd)*bundle(k, 2, odd)
            next_even_re = next_even_re + legendre(i, even)*bundle(k + 1, 1, even)
            next_even_im = next_even_im + legendre(i, even)*bundle(k + 1, 2, even)
            next_odd_re = next_odd_re + legendre(i, odd)*bundle(k + 1, 1, odd)
            next_odd_im = next_odd_im + legendre(i, odd)*bundle(k + 1, 2, odd)
          end associate
        end do
        call put(i, 1, even_re + odd_re, even_im + odd_im, even_re - odd_re, even_im - odd_im)
        call put(i, 2, next_even_re + next_odd_re, next_even_im + next_odd_im, &
                 next_even_re - next_odd_re, next_even_im - next_odd_im)
      end do
    end do

  contains

    !> Wave m holds north + i south; wave -m has their conjugates.
    subroutine put(lane, field, north_re, north_im, south_re, south_im)
      integer, value, intent(in) :: lane, field
      real(wp), value, intent(in) :: north_re, north_im, south_re, south_im

      waves(lane, 1, m, field) = north_re - south_im
      waves(lane, 2, m, field) = south_re + north_im
      waves(lane, 1, mirror, field) = north_re + south_im
      waves(lane, 2, mirror, field) = south_re - north_im
    end subroutine put
  end subroutine sum_over_degrees

  !> This block's share of the coefficients of `count` grid fields from `slot` on; the first block starts the sum.
  !> Components of a vector are divided by cos(latitude). The rest of the bundle is left undefined.
  subroutine analyse(sphere, block, slot, count, is_vector, bundle)
    type(sphere_type), intent(in) :: sphere
    type(block_type), intent(inout) :: block
    integer, intent(in) :: slot, count
    logical, intent(in) :: is_vector
    real(wp), intent(inout) :: bundle(nlev, 2, sphere%count)
    real(wp) :: weight(lanes)
    integer :: k

    do k = 1, count
      call fourier_sum(sphere%fourier, block%grid, grid_slots, slot + k - 1, block%waves, wave_slots, k, block%scratch)
    end do
    weight = sphere%weight(:, block%number)/2
    if (is_vector) weight = weight*sphere%secant(:lanes, block%number)
    if (block%number == 1) bundle = 0
    call sum_over_latitudes(sphere, sphere%legendre(:, :, block%number), weight, block%waves, bundle)
  end subroutine analyse

  subroutine sum_over_latitudes(sphere, legendre, weight, waves, bundle)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: legendre(lanes, sphere%count), weight(lanes)
    real(wp), intent(in) :: waves(lanes, 2, wave_slots, 0:sphere%nlon - 1)
    real(wp), intent(inout) :: bundle(2*nlev, sphere%count)
    real(wp) :: parts(lanes, nlev, 2, 2), even(2*nlev, lanes), odd(2*nlev, lanes), even_sum, odd_sum
    integer :: m, n, i, k, mirror

    do m = 0, sphere%truncation
      ! The Fourier sum has the sign of a synthesis, so wave m is found at -m.
      mirror = merge(0, sphere%nlon - m, m == 0)
      do k = 1, nlev
        !$omp simd
        do i = 1, lanes
          associate (north_re => waves(i, 1, k, mirror) + waves(i, 1, k, m), &
                     north_im => waves(i, 2, k, mirror) - waves(i, 2, k, m), &
                     south_re => waves(i, 2, k, mirror) + waves(i, 2, k, m), &
                     south_im => waves(i, 1, k, m) - waves(i, 1, k, mirror))
            parts(i, k, 1, 1) = weight(i)*(north_re + south_re)
            parts(i, k, 2, 1) = weight(i)*(north_im + south_im)
            parts(i, k, 1, 2) = weight(i)*(north_re - south_re)
            parts(i, k, 2, 2) = weight(i)*(north_im - south_im)
          end associate
        end do
      end do
      call put_fields_first(parts(:, :, :, 1), even)
      call put_fields_first(parts(:, :, :, 2), odd)
      do n = sphere%first(m), sphere%first(m + 1) - 1, 2
        !$omp simd private(even_sum, odd_sum)
        do k = 1, 2*nlev
          even_sum = bundle(k, n)
          odd_sum = bundle(k, n + 1)
          !GCC$ unroll 16
          do i = 1, lanes
            even_sum = even_sum + legendre(i, n)*even(k, i)
            odd_sum = odd_sum + legendre(i, n + 1)*odd(k, i)
          end do
          bundle(k, n) = even_sum
          bundle(k, n + 1) = odd_sum
        end do
      end do
    end do
  end subroutine sum_over_latitudes

  !> A transposition, in the form that the compiler turns into shuffles.
  subroutine put_fields_first(by_lane, by_field)
    real(wp), intent(in) :: by_lane(lanes, 2*nlev)
    real(wp), intent(out) :: by_field(2*nlev, lanes)
    integer :: i, k

    !$omp simd
    do i = 1, lanes
      !GCC$ unroll 16
      do k = 1, 2*nlev
        by_field(k, i) = by_lane(i, k)
      end do
    end do
  end subroutine put_fields_first

  pure function zonal_mean(sphere, bundle, block_number) result(mean)
    type(sphere_type), intent(in) :: sphere
    real(wp), intent(in) :: bundle(nlev, 2, sphere%count)
    integer, intent(in) :: block_number
    real(wp) :: mean(width, nlev)
    integer :: n, k

    mean = 0
    do n = 1, sphere%truncation + 1
      do k = 1, nlev
        associate (p => sphere%legendre(:, n, block_number))
          mean(:lanes, k) = mean(:lanes, k) + p*bundle(k, 1, n)
          mean(lanes + 1:, k) = mean(lanes + 1:, k) + p*merge(1, -1, mod(n, 2) == 1)*bundle(k, 1, n)
        end associate
      end do
    end do
  end function zonal_mean
end module model_transforms_generic
