!> The sparsity of a modified Cholesky factor, and of the covariances that its regressions read.
!>
!> Elements stand in the order of the factorisation. A block is a run of elements at one site that share their
!> predecessors, so that one small factorisation serves them all. Every stored index counts from zero.
module cholesky_pattern
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int32_t, c_int64_t, c_ptr
  implicit none (type, external)
  private
  public :: pattern_t, pattern_address_t, pattern_at
  public :: done, not_finite, unfinished, too_large

  integer, parameter :: done = 0, not_finite = 1, unfinished = 2, too_large = 3

  !> As Python hands it over: sizes, then the addresses of the arrays of `pattern_t`.
  type, bind(C) :: pattern_address_t
    integer(c_int64_t) :: coefficients, covariances
    integer(c_int32_t) :: elements, blocks
    type(c_ptr) :: order, field, block_start, link_start, link_block, column_start, column, coefficient_start
    type(c_ptr) :: pair_start, partner, separation, covariance_start, entry_start, entry
  end type pattern_address_t

  type :: pattern_t
    integer :: elements, blocks
    integer(c_int32_t), pointer, contiguous :: order(:)  ! by element: its index in the caller's vectors
    integer(c_int32_t), pointer, contiguous :: field(:)  ! by element
    integer(c_int32_t), pointer, contiguous :: block_start(:)  ! first element of each block
    integer(c_int64_t), pointer, contiguous :: link_start(:)  ! links of a block: its predecessors, then itself
    integer(c_int32_t), pointer, contiguous :: link_block(:)  ! in ascending order
    integer(c_int64_t), pointer, contiguous :: column_start(:)  ! the same, element by element
    integer(c_int32_t), pointer, contiguous :: column(:)
    integer(c_int64_t), pointer, contiguous :: coefficient_start(:)  ! a block of L is stored as (row, column)
    integer(c_int32_t), pointer, contiguous :: pair_start(:)  ! pairs of a block with itself and earlier ones
    integer(c_int32_t), pointer, contiguous :: partner(:)  ! by pair: the earlier block
    integer(c_int32_t), pointer, contiguous :: separation(:)  ! by pair: its pair of sites
    integer(c_int32_t), pointer, contiguous :: covariance_start(:)  ! a pair is stored as (element, partner's)
    integer(c_int64_t), pointer, contiguous :: entry_start(:)  ! the lower triangle of a block's links, by rows
    integer(c_int32_t), pointer, contiguous :: entry(:)  ! where the covariances of two links start
  end type pattern_t

contains

  function pattern_at(address) result(p)
    type(pattern_address_t), intent(in) :: address
    type(pattern_t) :: p
    integer :: last

    p%elements = address%elements
    p%blocks = address%blocks
    last = p%blocks + 1
    call c_f_pointer(address%order, p%order, [p%elements])
    call c_f_pointer(address%field, p%field, [p%elements])
    call c_f_pointer(address%block_start, p%block_start, [last])
    call c_f_pointer(address%link_start, p%link_start, [last])
    call c_f_pointer(address%link_block, p%link_block, [p%link_start(last)])
    call c_f_pointer(address%column_start, p%column_start, [last])
    call c_f_pointer(address%column, p%column, [p%column_start(last)])
    call c_f_pointer(address%coefficient_start, p%coefficient_start, [last])
    call c_f_pointer(address%pair_start, p%pair_start, [last])
    call c_f_pointer(address%partner, p%partner, [p%pair_start(last)])
    call c_f_pointer(address%separation, p%separation, [p%pair_start(last)])
    call c_f_pointer(address%covariance_start, p%covariance_start, [last])
    call c_f_pointer(address%entry_start, p%entry_start, [last])
    call c_f_pointer(address%entry, p%entry, [p%entry_start(last)])
  end function pattern_at

end module cholesky_pattern
