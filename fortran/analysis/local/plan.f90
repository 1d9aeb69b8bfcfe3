!> Which observations reach which state elements, as pipeline/methods/local_plan.py lays it out.
!>
!> Four neighbouring points form a *block*, with one list of sites. Fields with the same weights form a *group*.
!> An *entry* is an observation as one group sees it. Every index starts at 0.
module local_plan
  use, intrinsic :: iso_c_binding, only: c_double, c_f_pointer, c_int64_t, c_ptr
  implicit none (type, external)
  private
  public :: open_plan

  integer, parameter, public :: long = c_int64_t
  integer, parameter, public :: block_size = 4
  integer, parameter, public :: success = 0, members_not_finite = 1, bad_observation = 2, out_of_memory = 3, &
                                some_pending = 4

  type, bind(C), public :: c_plan
    integer(long) :: points, fields, sites, observations, blocks, groups, most_entries
    type(c_ptr) :: block_points, block_start, pair_site, pair_weights
    type(c_ptr) :: group_start, group_fields, entry_start, entry_observation, entry_weight
    type(c_ptr) :: row_order, row_start, row_element, row_coefficient
  end type c_plan

  type, public :: plan_type
    integer(long) :: points, fields, sites, observations, blocks, groups
    integer(long) :: most_entries                                ! that any one domain can hold
    integer(long), pointer, contiguous :: block_points(:, :)     ! (block_size, block); -1 where there is none
    integer(long), pointer, contiguous :: block_start(:)         ! each block's first pair with a site
    integer(long), pointer, contiguous :: pair_site(:)
    real(c_double), pointer, contiguous :: pair_weights(:, :)    ! (block_size, pair)
    integer(long), pointer, contiguous :: group_start(:), group_fields(:)
    integer(long), pointer, contiguous :: entry_start(:)         ! by group * sites + site
    integer(long), pointer, contiguous :: entry_observation(:)
    real(c_double), pointer, contiguous :: entry_weight(:)
    integer(long), pointer, contiguous :: row_order(:)           ! rows of H, in an order that walks the state
    integer(long), pointer, contiguous :: row_start(:), row_element(:)  ! H in compressed rows
    real(c_double), pointer, contiguous :: row_coefficient(:)
  end type plan_type

contains

  subroutine open_plan(raw, plan)
    type(c_plan), intent(in) :: raw
    type(plan_type), intent(out) :: plan
    integer(long) :: pairs, entries

    plan%points = raw%points
    plan%fields = raw%fields
    plan%sites = raw%sites
    plan%observations = raw%observations
    plan%blocks = raw%blocks
    plan%groups = raw%groups
    plan%most_entries = raw%most_entries

    plan%block_points(1:block_size, 0:raw%blocks - 1) => integers(raw%block_points, block_size * raw%blocks)
    plan%block_start(0:) => integers(raw%block_start, raw%blocks + 1)
    pairs = plan%block_start(raw%blocks)
    plan%pair_site(0:) => integers(raw%pair_site, pairs)
    plan%pair_weights(1:block_size, 0:pairs - 1) => reals(raw%pair_weights, block_size * pairs)

    plan%group_start(0:) => integers(raw%group_start, raw%groups + 1)
    plan%group_fields(0:) => integers(raw%group_fields, raw%fields)
    plan%entry_start(0:) => integers(raw%entry_start, raw%groups * raw%sites + 1)
    entries = plan%entry_start(raw%groups * raw%sites)
    plan%entry_observation(0:) => integers(raw%entry_observation, entries)
    plan%entry_weight(0:) => reals(raw%entry_weight, entries)

    plan%row_order(0:) => integers(raw%row_order, raw%observations)
    plan%row_start(0:) => integers(raw%row_start, raw%observations + 1)
    plan%row_element(0:) => integers(raw%row_element, plan%row_start(raw%observations))
    plan%row_coefficient(0:) => reals(raw%row_coefficient, plan%row_start(raw%observations))
  end subroutine open_plan

  function integers(address, count) result(array)
    type(c_ptr), intent(in) :: address
    integer(long), intent(in) :: count
    integer(long), pointer, contiguous :: array(:)
    call c_f_pointer(address, array, [count])
  end function integers

  function reals(address, count) result(array)
    type(c_ptr), intent(in) :: address
    integer(long), intent(in) :: count
    real(c_double), pointer, contiguous :: array(:)
    call c_f_pointer(address, array, [count])
  end function reals

end module local_plan
