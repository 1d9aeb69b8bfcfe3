!> Complex Fourier sums y(k) = Σ x(j) exp(2πi jk/n) for `lanes` rows at once, by Stockham's passes.
!>
!> Arrays are (lane, real or imaginary, slot, position); one slot is read and one written.
module model_fourier_generic
  use model_kinds_generic, only: wp, dp, lanes
  use model_constants_generic, only: pi
  implicit none (type, external)
  private
  public :: fourier_plan, fourier_sum

  type, public :: fourier_type
    integer :: length
    integer, allocatable :: radices(:)    ! at least two
    complex(wp), allocatable :: roots(:)  ! exp(2πi j/n)
  end type fourier_type

  !> A pass merges `done` finished positions; `left` is the length that remains after it.
  type :: pass_type
    integer :: length, done, left, from_slots, from, to_slots, to
  end type pass_type

contains

  function fourier_plan(length) result(plan)
    integer, intent(in) :: length
    type(fourier_type) :: plan
    integer :: rest, radix, j

    plan%length = length
    allocate (plan%radices(0), plan%roots(0:length - 1))
    plan%roots(:) = [(cmplx(exp(cmplx(0, 2*pi*j/length, dp)), kind=wp), j=0, length - 1)]
    rest = length
    do while (rest > 1)
      if (mod(rest, 8) == 0 .and. mod(rest, 32) /= 16) then
        radix = 8
      else
        radix = merge(4, merge(3, 5, mod(rest, 3) == 0), mod(rest, 4) == 0)
      end if
      plan%radices = [plan%radices, radix]
      rest = rest/radix
    end do
  end function fourier_plan

  subroutine fourier_sum(plan, x, x_slots, from, y, y_slots, to, scratch)
    type(fourier_type), intent(in) :: plan
    integer, intent(in) :: x_slots, from, y_slots, to
    real(wp), intent(in) :: x(lanes, 2, x_slots, plan%length)
    real(wp), intent(inout) :: y(lanes, 2, y_slots, plan%length), scratch(lanes, 2, plan%length, 0:1)
    integer :: i, n, done, last

    n = plan%length
    last = size(plan%radices)
    done = plan%radices(1)
    call one_pass(pass_type(n, 1, n/done, x_slots, from, 1, 1), plan%roots, x, scratch(:, :, :, 1))
    do i = 2, last - 1
      call one_pass(pass_type(n, done, n/(done*plan%radices(i)), 1, 1, 1, 1), plan%roots, &
                    scratch(:, :, :, mod(i - 1, 2)), scratch(:, :, :, mod(i, 2)))
      done = done*plan%radices(i)
    end do
    call one_pass(pass_type(n, done, 1, 1, 1, y_slots, to), plan%roots, scratch(:, :, :, mod(last - 1, 2)), y)
  end subroutine fourier_sum

  subroutine one_pass(pass, roots, x, y)
    type(pass_type), intent(in) :: pass
    complex(wp), intent(in) :: roots(0:pass%length - 1)
    real(wp), intent(in) :: x(lanes, 2, pass%from_slots, 0:pass%length - 1)
    real(wp), intent(inout) :: y(lanes, 2, pass%to_slots, 0:pass%length - 1)
    real(wp), parameter :: root_half = sqrt(0.5_wp), sin_third = sqrt(0.75_wp)
    real(wp), parameter :: cos1 = real(cos(2*pi/5), wp), cos2 = real(cos(4*pi/5), wp)
    real(wp), parameter :: sin1 = real(sin(2*pi/5), wp), sin2 = real(sin(4*pi/5), wp)
    integer :: p, q, lane, radix, gap

    gap = pass%done*pass%left
    radix = pass%length/gap
    do p = 0, pass%left - 1
      do q = 0, pass%done - 1
        select case (radix)
        case (8)
          !$omp simd
          do lane = 1, lanes
            call radix_eight(lane)
          end do
        case (4)
          !$omp simd
          do lane = 1, lanes
            call radix_four(lane)
          end do
        case (3)
          !$omp simd
          do lane = 1, lanes
            call radix_three(lane)
          end do
        case default
          !$omp simd
          do lane = 1, lanes
            call radix_five(lane)
          end do
        end select
      end do
    end do

  contains

    subroutine radix_eight(i)
      integer, value, intent(in) :: i
      complex(wp) :: a0, a1, a2, a3, a4, a5, a6, a7

      call sum_of_four(term(i, 0), term(i, 2), term(i, 4), term(i, 6), a0, a1, a2, a3)
      call sum_of_four(term(i, 1), term(i, 3), term(i, 5), term(i, 7), a4, a5, a6, a7)
      a5 = scaled(root_half, a5 + times_i(a5))
      a6 = times_i(a6)
      a7 = scaled(root_half, times_i(a7) - a7)
      call put(i, 0, a0 + a4)
      call put(i, 1, a1 + a5)
      call put(i, 2, a2 + a6)
      call put(i, 3, a3 + a7)
      call put(i, 4, a0 - a4)
      call put(i, 5, a1 - a5)
      call put(i, 6, a2 - a6)
      call put(i, 7, a3 - a7)
    end subroutine radix_eight

    subroutine radix_four(i)
      integer, value, intent(in) :: i
      complex(wp) :: a0, a1, a2, a3

      call sum_of_four(term(i, 0), term(i, 1), term(i, 2), term(i, 3), a0, a1, a2, a3)
      call put(i, 0, a0)
      call put(i, 1, a1)
      call put(i, 2, a2)
      call put(i, 3, a3)
    end subroutine radix_four

    subroutine radix_three(i)
      integer, value, intent(in) :: i
      complex(wp) :: a0, a1, a2

      a0 = term(i, 0)
      a1 = term(i, 1) + term(i, 2)
      a2 = scaled(sin_third, times_i(term(i, 1) - term(i, 2)))
      call put(i, 0, a0 + a1)
      call put(i, 1, a0 - scaled(0.5_wp, a1) + a2)
      call put(i, 2, a0 - scaled(0.5_wp, a1) - a2)
    end subroutine radix_three

    subroutine radix_five(i)
      integer, value, intent(in) :: i
      complex(wp) :: a0, a1, a2, a3, a4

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
    end subroutine radix_five

    pure complex(wp) function term(i, j)
      integer, value, intent(in) :: i, j

      associate (at => q + pass%done*p + j*gap)
        term = cmplx(x(i, 1, pass%from, at), x(i, 2, pass%from, at), wp)
      end associate
    end function term

    subroutine put(i, k, z)
      integer, value, intent(in) :: i, k
      complex(wp), value, intent(in) :: z
      complex(wp) :: turned

      turned = z
      if (k > 0) turned = z*roots(pass%done*p*k)
      y(i, 1, pass%to, q + pass%done*(radix*p + k)) = turned%re
      y(i, 2, pass%to, q + pass%done*(radix*p + k)) = turned%im
    end subroutine put
  end subroutine one_pass

  pure subroutine sum_of_four(x0, x1, x2, x3, y0, y1, y2, y3)
    complex(wp), value, intent(in) :: x0, x1, x2, x3
    complex(wp), intent(out) :: y0, y1, y2, y3

    y0 = (x0 + x2) + (x1 + x3)
    y1 = (x0 - x2) + times_i(x1 - x3)
    y2 = (x0 + x2) - (x1 + x3)
    y3 = (x0 - x2) - times_i(x1 - x3)
  end subroutine sum_of_four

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
