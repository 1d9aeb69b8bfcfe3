!> Moves a run of blocks between the state, where points are adjacent, and a strip, where members are.
! allow(assumed-size)
module local_strip_generic
  use analysis_kinds_generic, only: lanes, wp
  use local_plan, only: block_size, long
  use local_products_generic, only: transpose_square
  implicit none (type, external)
  private
  public :: locate_strip, load_strip, store_strip

  integer, parameter, public :: strip_blocks = 32  ! long enough for the processor to fetch ahead
  integer, parameter, public :: strip_points = strip_blocks * block_size

  !> The strip's columns are its points in increasing order, which fall into runs of neighbours.
  type, public :: strip_type
    integer :: count, runs
    integer :: column(block_size, strip_blocks)
    integer :: run_start(strip_points + 1)      ! a column
    integer(long) :: run_point(strip_points)    ! the point in that column
  end type strip_type

contains

  subroutine locate_strip(strip, block_points)
    type(strip_type), intent(out) :: strip
    integer(long), intent(in) :: block_points(:, :)
    integer(long) :: sorted(strip_points), point
    integer :: origin(2, strip_points), block, corner, i

    strip%count = 0
    do block = 1, size(block_points, 2)
      do corner = 1, block_size
        point = block_points(corner, block)
        if (point < 0) cycle
        do i = strip%count, 1, -1
          if (sorted(i) < point) exit
          sorted(i + 1) = sorted(i)
          origin(:, i + 1) = origin(:, i)
        end do
        sorted(i + 1) = point
        origin(:, i + 1) = [corner, block]
        strip%count = strip%count + 1
      end do
    end do
    strip%runs = 0
    point = -2
    do i = 1, strip%count
      strip%column(origin(1, i), origin(2, i)) = i
      if (sorted(i) /= point + 1) then
        strip%runs = strip%runs + 1
        strip%run_start(strip%runs) = i
        strip%run_point(strip%runs) = sorted(i)
      end if
      point = sorted(i)
    end do
    strip%run_start(strip%runs + 1) = strip%count + 1
  end subroutine locate_strip

  !> Copies one field in, with zeros for padding. False if a value is not finite.
  logical function load_strip(strip, field, member_stride, members, columns, column_stride) result(finite)
    type(strip_type), intent(in) :: strip
    integer(long), intent(in) :: member_stride
    integer, intent(in) :: members, column_stride
    real(wp), intent(in) :: field(0:member_stride - 1, *)
    real(wp), intent(inout) :: columns(column_stride, *)
    real(wp) :: rows(strip_points, lanes), square(lanes, lanes)
    integer :: done, m, run, first, bad

    bad = 0
    rows = 0
    do done = 0, members - 1, lanes
      do m = 1, min(lanes, members - done)
        do run = 1, strip%runs
          associate (from => strip%run_start(run), to => strip%run_start(run + 1) - 1, point => strip%run_point(run))
            rows(from:to, m) = field(point:point + (to - from), done + m)
          end associate
        end do
      end do
      rows(:, members - done + 1:) = 0
      do first = 1, strip%count, lanes
        square = rows(first:first + lanes - 1, :)
        bad = bad + count_not_finite(square)
        call transpose_square(square, columns(done + 1, first), column_stride)
      end do
    end do
    finite = bad == 0
  end function load_strip

  subroutine store_strip(strip, columns, column_stride, members, field, member_stride)
    type(strip_type), intent(in) :: strip
    integer(long), intent(in) :: member_stride
    integer, intent(in) :: members, column_stride
    real(wp), intent(in) :: columns(column_stride, *)
    real(wp), intent(inout) :: field(0:member_stride - 1, *)
    real(wp) :: rows(strip_points, lanes), square(lanes, lanes)
    integer :: done, m, run, first

    do done = 0, members - 1, lanes
      do first = 1, strip%count, lanes
        square = columns(done + 1:done + lanes, first:first + lanes - 1)
        call transpose_square(square, rows(first, 1), strip_points)
      end do
      do m = 1, min(lanes, members - done)
        do run = 1, strip%runs
          associate (from => strip%run_start(run), to => strip%run_start(run + 1) - 1, point => strip%run_point(run))
            field(point:point + (to - from), done + m) = rows(from:to, m)
          end associate
        end do
      end do
    end do
  end subroutine store_strip

  pure integer function count_not_finite(square)
    real(wp), intent(in) :: square(lanes * lanes)
    count_not_finite = count(.not. abs(square) <= huge(square))
  end function count_not_finite

end module local_strip_generic
