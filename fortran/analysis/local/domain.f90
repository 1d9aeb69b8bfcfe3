!> What one group sees from one point: G = Y W Yᵀ as an operator, and b = Y W d.
!>
!> G is either a matrix, or is applied through the list of observations, which is cheaper when they are few.
! allow(assumed-size)
module local_domain_generic
  use local_departures_generic, only: departures_type
  use analysis_kinds_generic, only: lanes, wp
  use local_memory_generic, only: aligned_array, reserve
  use local_plan, only: long, plan_type
  use local_products_generic, only: longest_projection, multiply, project, wide
  implicit none (type, external)
  private
  public :: create_domain, list_observations, sum_forcing, apply_gram, through_observations

  type, public :: domain_type
    integer :: vectors
    logical :: has_matrix = .false.
    type(aligned_array) :: gram, forcing
    integer(long), allocatable :: gram_start(:)
    integer :: count = 0                                    ! of listed observations
    integer(long), allocatable :: observation(:), start(:)  ! start: of its column of Y
    real(wp), allocatable :: weight(:)
  end type domain_type

contains

  subroutine create_domain(domain, plan, length, with_matrix, ok)
    type(domain_type), intent(out), target :: domain
    type(plan_type), intent(in) :: plan
    integer, intent(in) :: length
    logical, intent(in) :: with_matrix
    logical, intent(inout) :: ok
    integer :: status, k

    domain%vectors = length / lanes
    if (with_matrix) call reserve(domain%gram, int(length, long) * length, ok)
    call reserve(domain%forcing, int(length, long), ok)
    ! allow(multiple-allocations-with-stat)
    allocate (domain%observation(plan%most_entries), domain%start(plan%most_entries + 3), &
              domain%weight(plan%most_entries), domain%gram_start(length), stat=status)
    if (status /= 0) then
      ok = .false.
      return
    end if
    do k = 1, length
      domain%gram_start(k) = int(k - 1, long) * length
    end do
  end subroutine create_domain

  !> Lists the observations whose weight at the block's point `corner` exceeds `least`.
  subroutine list_observations(domain, plan, group, block, corner, least)
    type(domain_type), intent(inout) :: domain
    type(plan_type), intent(in) :: plan
    integer(long), intent(in) :: group, block
    integer, intent(in) :: corner
    real(wp), intent(in) :: least
    integer(long) :: pair, key, item
    integer :: count
    real(wp) :: horizontal, weight

    count = 0
    do pair = plan%block_start(block), plan%block_start(block + 1) - 1
      horizontal = real(plan%pair_weights(corner, pair), wp)
      if (horizontal == 0) cycle
      key = group * plan%sites + plan%pair_site(pair)
      do item = plan%entry_start(key), plan%entry_start(key + 1) - 1
        weight = horizontal * real(plan%entry_weight(item), wp)
        domain%observation(count + 1) = plan%entry_observation(item)
        domain%weight(count + 1) = weight
        count = count + merge(1, 0, weight > least)
      end do
    end do
    domain%count = count
    domain%start(:count) = domain%observation(:count) * (domain%vectors * lanes)
    domain%start(count + 1:count + 3) = 0  ! `project` reads in fours
  end subroutine list_observations

  !> b from the list, which must not be empty.
  subroutine sum_forcing(domain, departures)
    type(domain_type), intent(inout) :: domain
    type(departures_type), intent(in) :: departures
    real(wp) :: innovations(longest_projection)
    integer :: first, count, k

    do first = 1, domain%count, longest_projection
      count = min(longest_projection, domain%count - first + 1)
      do k = 1, count
        innovations(k) = domain%weight(first + k - 1) * departures%innovations%at(domain%observation(first + k - 1))
      end do
      call multiply(domain%vectors, 1, count, departures%anomalies%at, domain%start(first:), innovations, 1, 0, &
                    domain%forcing%at, lanes, 0, first > 1)
    end do
  end subroutine sum_forcing

  !> image = G v.
  subroutine apply_gram(domain, departures, columns, v, image)
    type(domain_type), intent(in) :: domain
    type(departures_type), intent(in) :: departures
    integer, intent(in) :: columns
    real(wp), intent(in) :: v(departures%length, columns)
    real(wp), intent(out) :: image(departures%length, columns)

    if (domain%has_matrix) then
      call multiply(domain%vectors, columns, departures%members, domain%gram%at, domain%gram_start, &
                    v, 1, departures%length, image, lanes, departures%length, .false.)
    else
      call through_observations(domain, departures, departures%anomalies%at, departures%length, columns, v, image)
    end if
  end subroutine apply_gram

  !> image = E W Yᵀ v over the listed observations, where E has a column for each observation, `stride` apart.
  subroutine through_observations(domain, departures, e, stride, columns, v, image)
    type(domain_type), intent(in) :: domain
    type(departures_type), intent(in) :: departures
    real(wp), intent(in) :: e(*)
    integer, intent(in) :: stride, columns
    real(wp), intent(in) :: v(departures%length, columns)
    real(wp), intent(out) :: image(departures%length, columns)
    real(wp) :: t(wide * longest_projection)
    integer(long) :: start(longest_projection)
    integer :: done, count, k

    if (domain%count == 0) image = 0
    do done = 0, domain%count - 1, longest_projection
      count = min(longest_projection, domain%count - done)
      call project(domain%vectors, columns, 4 * ((count + 3) / 4), departures%anomalies%at, &
                   domain%start(done + 1:), v, t)
      if (columns == 1) then
        t(:count) = t(:count) * domain%weight(done + 1:done + count)
      else
        do k = 1, count
          t(wide * k - wide + 1:wide * k) = t(wide * k - wide + 1:wide * k) * domain%weight(done + k)
        end do
      end if
      start(:count) = domain%observation(done + 1:done + count) * stride
      call multiply(domain%vectors, columns, count, e, start, t, columns, 1, image, lanes, departures%length, done > 0)
    end do
  end subroutine through_observations

end module local_domain_generic
