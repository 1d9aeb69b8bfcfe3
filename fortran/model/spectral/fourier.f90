!> Complex Fourier sums y(k) = Σ x(j) exp(2πi jk/n) for `lanes` rows at once, by Stockham's passes.
!>
!> Arrays are (lane, real or imaginary, slot, position); one slot is read and one written.
module model_fourier_generic
  use, intrinsic :: iso_fortran_env, only: int64
  use model_kinds_generic, only: wp, dp, lanes, width
  use model_constants_generic, only: pi
  implicit none (type, external)
  private
  public :: fourier_plan, fourier_sum

  !> A pass merges `done` finished positions; `left` is the length that remains after it.
  type :: pass_type
    integer(int64) :: radix, done, left
    complex(wp), allocatable :: twiddles(:, :)
  end type pass_type

  type, public :: fourier_type
    integer :: length
    type(pass_type), allocatable :: passes(:)  ! at least two
  end type fourier_type

contains

  function fourier_plan(length) result(plan)
    integer, intent(in) :: length
    type(fourier_type) :: plan
    type(pass_type) :: passes(bit_size(length))
    integer :: count, rest, radix, k, p

    count = 0
    rest = length
    do while (rest > 1)
      if (mod(rest, 8) == 0 .and. mod(rest, 32) /= 16) then
        radix = 8
      else
        radix = merge(4, merge(3, 5, mod(rest, 3) == 0), mod(rest, 4) == 0)
      end if
      count = count + 1
      passes(count) = pass_type(radix, length/rest, rest/radix, reshape( &
        [((cmplx(exp(cmplx(0, 2*pi*k*p/rest, dp)), kind=wp), k=1, 8), p=0, rest/radix - 1)], [8, rest/radix]))
      rest = rest/radix
    end do
    plan%length = length
    allocate (plan%passes, source=passes(:count))
  end function fourier_plan

  subroutine fourier_sum(plan, x, x_slots, from, y, y_slots, to, scratch)
    type(fourier_type), intent(in) :: plan
    integer, intent(in) :: x_slots, from, y_slots, to
    real(wp), intent(in) :: x(width*x_slots*plan%length)
    real(wp), intent(inout) :: y(width*y_slots*plan%length), scratch(width*plan%length, 0:1)
    integer :: i, last

    last = size(plan%passes)
    call one_pass(plan%passes(1), x(width*(from - 1) + 1:), x_slots, scratch(:, 1), 1)
    do i = 2, last - 1
      call one_pass(plan%passes(i), scratch(:, mod(i - 1, 2)), 1, scratch(:, mod(i, 2)), 1)
    end do
    call one_pass(plan%passes(last), scratch(:, mod(last - 1, 2)), 1, y(width*(to - 1) + 1:), y_slots)
  end subroutine fourier_sum

  !> Flat arrays and 64-bit offsets keep the address arithmetic cheaper than the sums.
  subroutine one_pass(pass, x, x_slots, y, y_slots)
    type(pass_type), intent(in) :: pass
    integer, value, intent(in) :: x_slots, y_slots
    real(wp), intent(in) :: x(width*((pass%radix*pass%done*pass%left - 1)*x_slots + 1))
    real(wp), intent(inout) :: y(width*((pass%radix*pass%done*pass%left - 1)*y_slots + 1))
    real(wp), parameter :: root_half = sqrt(0.5_wp), sin_third = sqrt(0.75_wp)
    real(wp), parameter :: cos1 = real(cos(2*pi/5), wp), cos2 = real(cos(4*pi/5), wp)
    real(wp), parameter :: sin1 = real(sin(2*pi/5), wp), sin2 = real(sin(4*pi/5), wp)
    complex(wp) :: twiddles(8), a0, a1, a2, a3, a4, a5, a6, a7
    integer(int64) :: p, q, i, from, to, from_gap, to_gap

    from_gap = pass%done*pass%left*x_slots*width
    to_gap = pass%done*y_slots*width
    do p = 0, pass%left - 1
      twiddles = pass%twiddles(1:8, p + 1)
      do q = 0, pass%done - 1
        from = (q + pass%done*p)*x_slots*width
        to = (q + pass%done*pass%radix*p)*y_slots*width
        select case (pass%radix)
        case (8)
          !$omp simd private(a0, a1, a2, a3, a4, a5, a6, a7)
          do i = 1, lanes
            a0 = term(i, 0) + term(i, 4)
            a1 = term(i, 0) - term(i, 4)
            a2 = term(i, 2) + term(i, 6)
            a3 = times_i(term(i, 2) - term(i, 6))
            a4 = term(i, 1) + term(i, 5)
            a5 = term(i, 1) - term(i, 5)
            a6 = term(i, 3) + term(i, 7)
            a7 = times_i(term(i, 3) - term(i, 7))
            call put(i, 0, a0 + a2 + (a4 + a6))
            call put(i, 4, a0 + a2 - (a4 + a6))
            call put(i, 2, a0 - a2 + times_i(a4 - a6))
            call put(i, 6, a0 - a2 - times_i(a4 - a6))
            a4 = scaled(root_half, times_i(a5 + a7) + (a5 + a7))
            a6 = scaled(root_half, times_i(a5 - a7) - (a5 - a7))
            call put(i, 1, a1 + a3 + a4)
            call put(i, 5, a1 + a3 - a4)
            call put(i, 3, a1 - a3 + a6)
            call put(i, 7, a1 - a3 - a6)
          end do
        case (4)
          !$omp simd private(a0, a1, a2, a3)
          do i = 1, lanes
            a0 = term(i, 0) + term(i, 2)
            a1 = term(i, 0) - term(i, 2)
            a2 = term(i, 1) + term(i, 3)
            a3 = times_i(term(i, 1) - term(i, 3))
            call put(i, 0, a0 + a2)
            call put(i, 1, a1 + a3)
            call put(i, 2, a0 - a2)
            call put(i, 3, a1 - a3)
          end do
        case (3)
          !$omp simd private(a0, a1, a2)
          do i = 1, lanes
            a0 = term(i, 0)
            a1 = term(i, 1) + term(i, 2)
            a2 = scaled(sin_third, times_i(term(i, 1) - term(i, 2)))
            call put(i, 0, a0 + a1)
            call put(i, 1, a0 - scaled(0.5_wp, a1) + a2)
            call put(i, 2, a0 - scaled(0.5_wp, a1) - a2)
          end do
        case default
          !$omp simd private(a0, a1, a2, a3, a4)
          do i = 1, lanes
            a0 = term(i, 0)
            a1 = term(i, 1) + term(i, 4)
            a2 = term(i, 2) + term(i, 3)
            a3 = times_i(term(i, 1) - term(i, 4))
            a4 = times_i(term(i, 2) - term(i, 3))
            call put(i, 0, a0 + a1 + a2)
            call put(i, 1, a0 + scaled(cos1, a1) + scaled(cos2, a2) + (scaled(sin1, a3) + scaled(sin2, a4)))
            call put(i, 4, a0 + scaled(cos1, a1) + scaled(cos2, a2) - (scaled(sin1, a3) + scaled(sin2, a4)))
            call put(i, 2, a0 + scaled(cos2, a1) + scaled(cos1, a2) + (scaled(sin2, a3) - scaled(sin1, a4)))
            call put(i, 3, a0 + scaled(cos2, a1) + scaled(cos1, a2) - (scaled(sin2, a3) - scaled(sin1, a4)))
          end do
        end select
      end do
    end do

  contains

    pure complex(wp) function term(i, j)
      integer(int64), value, intent(in) :: i
      integer, value, intent(in) :: j

      term = cmplx(x(from + j*from_gap + i), x(from + j*from_gap + lanes + i), wp)
    end function term

    subroutine put(i, k, z)
      integer(int64), value, intent(in) :: i
      integer, value, intent(in) :: k
      complex(wp), value, intent(in) :: z
      complex(wp) :: turned

      turned = z
      if (k > 0) turned = z*twiddles(max(k, 1))
      y(to + k*to_gap + i) = turned%re
      y(to + k*to_gap + lanes + i) = turned%im
    end subroutine put
  end subroutine one_pass

  pure complex(wp) function times_i(z)
    complex(wp), value, intent(in) :: z

    times_i = cmplx(-z%im, z%re, wp)
  end function times_i

  !> Fortran's own real × complex is a full complex product.
  pure complex(wp) function scaled(factor, z)
    real(wp), value, intent(in) :: factor
    complex(wp), value, intent(in) :: z

    scaled = cmplx(factor*z%re, factor*z%im, wp)
  end function scaled
end module model_fourier_generic
