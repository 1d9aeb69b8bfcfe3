!> G = Y W Yᵀ and b = Y W d for the points of a block, as weighted sums over sites.
!>
!> A site's own G and b hold all its observations that a group sees. They are formed once and kept while
!> neighbouring blocks need them, so a point pays for each site in reach, not for each observation.
!> Both are *packed*: the squares of `lanes` by `lanes` on and under G's diagonal, column by column, then b.
! allow(assumed-size)
module local_site_grams_generic
  use, intrinsic :: iso_c_binding, only: c_double
  use local_departures_generic, only: departures_type
  use analysis_kinds_generic, only: lanes, wp
  use local_memory_generic, only: aligned_array, reserve
  use local_plan, only: block_size, long, plan_type
  use local_products_generic, only: multiply, transpose_square, wide
  implicit none (type, external)
  private
  public :: create_site_grams, sum_site_grams, unpack_gram

  integer(long), parameter :: cache_bytes = 6 * 2**20  ! for each thread
  integer, parameter :: site_batch = 16, entry_batch = 32, square = lanes * lanes

  type, public :: site_grams_type
    integer :: vectors                        ! in a column of G
    integer :: packed = 0                     ! numbers in one packed G and b
    integer :: slots = 0                      ! sites that the cache holds; 0 if too few would fit
    integer :: next = 0                       ! the slot that was filled longest ago
    integer, allocatable :: slot_of(:)        ! by site: where it was last put
    integer(long), allocatable :: content(:)  ! by slot: group * sites + site
    type(aligned_array) :: cache, weighted
    type(aligned_array) :: sums               ! (packed, block_size)
    real(c_double) :: flops = 0
  end type site_grams_type

contains

  subroutine create_site_grams(grams, plan, length, ok)
    type(site_grams_type), intent(out), target :: grams
    type(plan_type), intent(in) :: plan
    integer, intent(in) :: length
    logical, intent(inout) :: ok
    integer(long) :: packed, slots
    integer :: status

    grams%vectors = length / lanes
    packed = int(length, long) * (length + lanes) / 2 + length
    slots = cache_bytes / (packed * storage_size(1.0_wp) / 8)
    if (slots < min(plan%sites, 2_long * site_batch) .or. plan%sites == 0) return
    grams%packed = int(packed)
    grams%slots = int(min(slots, plan%sites))
    allocate (grams%slot_of(0:plan%sites - 1), source=0, stat=status)
    if (status == 0) allocate (grams%content(0:grams%slots - 1), source=-1_long, stat=status)
    if (status /= 0) ok = .false.
    call reserve(grams%cache, packed * grams%slots, ok)
    call reserve(grams%sums, packed * block_size, ok)
    call reserve(grams%weighted, int(length, long) * entry_batch, ok)
  end subroutine create_site_grams

  !> Leaves the packed G and b of the block's points in grams%sums. The group must see something from the block.
  subroutine sum_site_grams(grams, plan, departures, group, block)
    type(site_grams_type), intent(inout) :: grams
    type(plan_type), intent(in) :: plan
    type(departures_type), intent(in) :: departures
    integer(long), intent(in) :: group, block
    real(wp) :: weights(block_size, site_batch)
    integer(long) :: start(site_batch), pair, last, site, key
    integer :: count, slot
    logical :: add
    real(c_double) :: term_flops

    term_flops = departures%members * (departures%members + 3.0_c_double)  ! one triangle of G, and b
    add = .false.
    count = 0
    last = plan%block_start(block + 1) - 1
    do pair = plan%block_start(block), last
      site = plan%pair_site(pair)
      key = group * plan%sites + site
      if (plan%entry_start(key + 1) > plan%entry_start(key)) then
        slot = grams%slot_of(site)
        if (grams%content(slot) /= key) then
          do
            slot = grams%next
            grams%next = merge(0, slot + 1, slot + 1 == grams%slots)
            if (all(start(:count) /= int(slot, long) * grams%packed)) exit  ! not waiting to be summed
          end do
          grams%slot_of(site) = slot
          grams%content(slot) = key
          call form_site(plan, departures, key, grams%vectors, grams%weighted%at, &
                         grams%cache%at(int(slot, long) * grams%packed:))
          grams%flops = grams%flops + term_flops * (plan%entry_start(key + 1) - plan%entry_start(key))
        end if
        grams%flops = grams%flops + term_flops * sum(merge(1, 0, plan%pair_weights(:, pair) > 0))
        count = count + 1
        start(count) = int(slot, long) * grams%packed
        weights(:, count) = real(plan%pair_weights(:, pair), wp)
      end if
      if (count == site_batch .or. (pair == last .and. count > 0)) then
        call multiply(grams%packed / lanes, block_size, count, grams%cache%at, start, weights, block_size, 1, &
                      grams%sums%at, lanes, grams%packed, add)
        add = .true.
        count = 0
      end if
    end do
  end subroutine sum_site_grams

  subroutine form_site(plan, departures, key, vectors, weighted, packed)
    type(plan_type), intent(in) :: plan
    type(departures_type), intent(in) :: departures
    integer(long), intent(in) :: key
    integer, intent(in) :: vectors
    real(wp), intent(out) :: weighted(vectors * lanes, entry_batch)
    real(wp), intent(inout) :: packed(0:*)
    integer, parameter :: columns = merge(wide, 1, lanes >= wide)
    real(wp) :: innovations(entry_batch), weight
    integer(long) :: start(entry_batch), first, observation
    integer :: count, length, k, diagonal, j, place
    logical :: add

    length = vectors * lanes
    do first = plan%entry_start(key), plan%entry_start(key + 1) - 1, entry_batch
      add = first > plan%entry_start(key)
      count = int(min(int(entry_batch, long), plan%entry_start(key + 1) - first))
      do k = 1, count
        observation = plan%entry_observation(first + k - 1)
        weight = real(plan%entry_weight(first + k - 1), wp)
        start(k) = observation * length
        weighted(:, k) = weight * departures%anomalies%at(start(k):start(k) + length - 1)
        innovations(k) = weight * departures%innovations%at(observation)
      end do
      place = 0
      do diagonal = 0, vectors - 1
        do j = 0, lanes - 1, columns
          call multiply(vectors - diagonal, columns, count, departures%anomalies%at(diagonal * lanes:), start, &
                        weighted(diagonal * lanes + j + 1, 1), length, 1, packed(place + j * lanes), square, lanes, add)
        end do
        place = place + (vectors - diagonal) * square
      end do
      call multiply(vectors, 1, count, departures%anomalies%at, start, innovations, 1, 0, packed(place), lanes, 0, add)
    end do
  end subroutine form_site

  subroutine unpack_gram(vectors, packed, gram, forcing)
    integer, intent(in) :: vectors
    real(wp), intent(in) :: packed(lanes, lanes, *)
    real(wp), intent(out) :: gram(lanes, vectors, lanes, vectors), forcing(lanes, vectors)
    integer :: i, j, k, lane, place

    place = 1
    do j = 1, vectors
      do i = j, vectors
        !GCC$ unroll 16
        do k = 1, lanes
          !$omp simd
          do lane = 1, lanes
            gram(lane, i, k, j) = packed(lane, k, place)
          end do
        end do
        if (i > j) call transpose_square(packed(1, 1, place), gram(1, j, 1, i), lanes * vectors)
        place = place + 1
      end do
    end do
    call copy(lanes * vectors, packed(1, 1, place), forcing)
  end subroutine unpack_gram

  pure subroutine copy(count, source, destination)
    integer, intent(in) :: count
    real(wp), intent(in) :: source(count)
    real(wp), intent(out) :: destination(count)
    destination = source
  end subroutine copy

end module local_site_grams_generic
