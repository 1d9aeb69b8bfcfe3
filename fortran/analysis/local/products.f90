!> Small matrix products in registers, with members along the vector lanes.
!>
!> BLAS would spend longer packing these operands than multiplying them, and cannot pick columns by a list.
! allow(assumed-size)
module local_products_generic
  use analysis_kinds_generic, only: lanes, wp
  use local_plan, only: long
  use analysis_vector_unit, only: vector_registers
  implicit none (type, external)
  private
  public :: multiply, project, dot, transpose_square

  integer, parameter, public :: wide = 4  ! products have this many columns, or one
  integer, parameter, public :: longest_projection = 32  ! its columns stay in the first-level cache
  integer, parameter :: tallest = merge(5, 2, vector_registers >= 32)  ! a taller tile spills its sums

contains

  !> C = A B, or C + A B if `add`.
  !>
  !> Column k of A is `vectors` vectors long and follows a(start(k)); depth >= 1. B and C have `columns` columns
  !> (1 or `wide`). B's strides are b_row and b_column; C's are c_vector, between vectors, and c_column.
  subroutine multiply(vectors, columns, depth, a, start, b, b_row, b_column, c, c_vector, c_column, add)
    integer, value :: vectors, columns, depth
    real(wp), intent(in) :: a(*), b(*)
    integer(long), intent(in) :: start(depth)
    integer, value :: b_row, b_column, c_vector, c_column
    real(wp), intent(inout) :: c(*)
    logical, value :: add
    integer(long) :: done
    integer :: step

    done = 0
    do while (done < vectors)
      step = min(vectors - int(done), tallest)
      if (step > 2 .and. vectors - done == step + 1) step = (step + 1) / 2  ! a last tile of one vector is slow
      if (columns == 1) then
        call narrow_tile(step, done, depth, a, start, b, int(b_row, long), 0_long, c, int(c_vector, long), 0_long, add)
      else
        call wide_tile(step, done, depth, a, start, b, int(b_row, long), int(b_column, long), &
                       c, int(c_vector, long), int(c_column, long), add)
      end if
      done = done + step
    end do
  end subroutine multiply

  subroutine narrow_tile(vectors, done, depth, a, start, b, b_row, b_column, c, c_vector, c_column, add)
    integer, value :: vectors, depth
    integer(long), value :: done, b_row, b_column, c_vector, c_column
    real(wp), intent(in) :: a(*), b(*)
    integer(long), intent(in) :: start(depth)
    real(wp), intent(inout) :: c(*)
    logical, value :: add
    integer, parameter :: width = 1

    select case (vectors)
    case (1)
      block
        integer, parameter :: height = 1
        include "tile.inc"
      end block
    case (2)
      block
        integer, parameter :: height = 2
        include "tile.inc"
      end block
    case (3)
      block
        integer, parameter :: height = 3
        include "tile.inc"
      end block
    case (4)
      block
        integer, parameter :: height = 4
        include "tile.inc"
      end block
    case default
      block
        integer, parameter :: height = 5
        include "tile.inc"
      end block
    end select
  end subroutine narrow_tile

  subroutine wide_tile(vectors, done, depth, a, start, b, b_row, b_column, c, c_vector, c_column, add)
    integer, value :: vectors, depth
    integer(long), value :: done, b_row, b_column, c_vector, c_column
    real(wp), intent(in) :: a(*), b(*)
    integer(long), intent(in) :: start(depth)
    real(wp), intent(inout) :: c(*)
    logical, value :: add
    integer, parameter :: width = wide

    select case (vectors)
    case (1)
      block
        integer, parameter :: height = 1
        include "tile.inc"
      end block
    case (2)
      block
        integer, parameter :: height = 2
        include "tile.inc"
      end block
    case (3)
      block
        integer, parameter :: height = 3
        include "tile.inc"
      end block
    case (4)
      block
        integer, parameter :: height = 4
        include "tile.inc"
      end block
    case default
      block
        integer, parameter :: height = 5
        include "tile.inc"
      end block
    end select
  end subroutine wide_tile

  !> t(j, k) = A(:, k) . v(:, j), with A as in `multiply`, for a multiple of 4 up to `longest_projection` columns.
  subroutine project(vectors, columns, depth, a, start, v, t)
    integer, value :: vectors, columns, depth
    real(wp), intent(in) :: a(*), v(lanes, vectors, columns)
    integer(long), intent(in) :: start(depth)
    real(wp), intent(out) :: t(columns * depth)
    real(wp) :: partial(lanes, wide * longest_projection)
    integer :: first

    if (columns == 1) then
      block
        integer, parameter :: width = 1, batch = 4
        include "dots.inc"
      end block
    else
      block
        integer, parameter :: width = wide, batch = merge(4, 2, vector_registers >= 32)
        include "dots.inc"
      end block
    end if
    call sum_lanes(columns * depth, partial, t)
  end subroutine project

  !> Sums many vectors by adding neighbours in rounds, which takes far fewer shuffles than one sum at a time.
  subroutine sum_lanes(count, partial, sums)
    integer, value :: count
    real(wp), intent(in) :: partial(lanes * count)
    real(wp), intent(out) :: sums(count)
    real(wp) :: quarters(lanes * wide * longest_projection / 4)

    select case (lanes)
    case (2)
      call sum_pairs(count, partial, sums)
    case (4)
      call sum_fours(count, partial, sums)
    case (8)
      call sum_fours(2 * count, partial, quarters)
      call sum_pairs(count, quarters, sums)
    case default
      call sum_fours(4 * count, partial, quarters)
      call sum_fours(count, quarters, sums)
    end select
  end subroutine sum_lanes

  pure subroutine sum_pairs(count, terms, sums)
    integer, value :: count
    real(wp), intent(in) :: terms(2, count)
    real(wp), intent(out) :: sums(count)
    sums = terms(1, :) + terms(2, :)
  end subroutine sum_pairs

  pure subroutine sum_fours(count, terms, sums)
    integer, value :: count
    real(wp), intent(in) :: terms(4, count)
    real(wp), intent(out) :: sums(count)
    sums = terms(1, :) + terms(2, :) + terms(3, :) + terms(4, :)
  end subroutine sum_fours

  pure real(wp) function dot(vectors, x, y)
    integer, value :: vectors
    real(wp), intent(in) :: x(lanes * vectors), y(lanes * vectors)
    dot = sum(x * y)
  end function dot

  !> Writes the transpose of `square` into a matrix whose columns lie `stride` apart.
  subroutine transpose_square(square, matrix, stride)
    real(wp), intent(in) :: square(lanes, lanes)
    integer, value :: stride
    real(wp), intent(inout) :: matrix(stride, *)
    integer :: lane, j

    !$omp simd
    do lane = 1, lanes
      !GCC$ unroll 16
      do j = 1, lanes
        matrix(lane, j) = square(j, lane)
      end do
    end do
  end subroutine transpose_square

end module local_products_generic
