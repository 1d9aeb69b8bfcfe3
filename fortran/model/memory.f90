!> Storage that starts on a cache line: a vector that straddles two costs double.
module model_memory_generic
  use, intrinsic :: iso_c_binding, only: c_intptr_t, c_loc, c_ptr
  use model_kinds_generic, only: wp
  implicit none (type, external)
  private
  public :: reserve

  integer, parameter :: line_bytes = 64, value_bytes = storage_size(1.0_wp)/8

  type, public :: storage_type
    real(wp), allocatable :: values(:)
  end type storage_type

contains

  !> The address of `count` zeros, which live as long as `storage`.
  type(c_ptr) function reserve(storage, count)
    type(storage_type), target, intent(inout) :: storage
    integer, intent(in) :: count
    integer(c_intptr_t) :: address

    allocate (storage%values(0:count + line_bytes/value_bytes), source=0.0_wp)
    address = transfer(c_loc(storage%values), address)
    reserve = c_loc(storage%values(modulo(-address, int(line_bytes, c_intptr_t))/value_bytes))
  end function reserve
end module model_memory_generic
