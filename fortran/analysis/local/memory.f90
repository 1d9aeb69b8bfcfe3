!> Arrays that start on a cache line, so that no vector straddles two.
module local_memory_generic
  use, intrinsic :: iso_c_binding, only: c_intptr_t, c_loc
  use analysis_kinds_generic, only: lanes, line_length, wp
  use local_plan, only: long
  implicit none (type, external)
  private
  public :: reserve, padded

  integer, parameter :: real_bytes = storage_size(1.0_wp) / 8, line_bytes = line_length * real_bytes

  type, public :: aligned_array
    real(wp), allocatable :: storage(:)
    real(wp), pointer, contiguous :: at(:) => null()  ! indexed from 0
  end type aligned_array

contains

  !> `ok` turns false if there is no memory, and is otherwise left alone.
  subroutine reserve(array, count, ok)
    type(aligned_array), intent(out), target :: array
    integer(long), intent(in) :: count
    logical, intent(inout) :: ok
    integer(long) :: first
    integer :: status

    allocate (array%storage(0:count + line_length), stat=status)
    if (status /= 0) then
      ok = .false.
      return
    end if
    first = modulo(-transfer(c_loc(array%storage), 0_c_intptr_t), int(line_bytes, c_intptr_t)) / real_bytes
    array%at(0:) => array%storage(first:first + count)
  end subroutine reserve

  !> The member count, rounded up to whole vectors. The padding always holds zeros.
  pure integer function padded(members)
    integer, intent(in) :: members
    padded = lanes * ((members + lanes - 1) / lanes)
  end function padded

end module local_memory_generic
