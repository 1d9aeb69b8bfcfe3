!> The LETKF and LEnKF analyses of a whole ensemble.
!>
!> With A = I + Y W Yᵀ and b = Y W d, the anomalies x of one state element change by
!>     LETKF:  (A^(-1/2) x - x) + b . A⁻¹ x
!>     LEnKF:  (A⁻¹ x - x) + b . A⁻¹ x + E W Yᵀ A⁻¹ x,   E being the centred observation perturbations.
! allow(assumed-size)
module local_update_generic
  use, intrinsic :: iso_c_binding, only: c_associated, c_bool, c_double, c_f_pointer, c_int, c_ptr
  use omp_lib, only: omp_get_max_threads
  use local_departures_generic, only: departures_type, observation_batch, observe_batch
  use local_domain_generic, only: create_domain, domain_type, list_observations, sum_forcing, through_observations
  use analysis_kinds_generic, only: lanes, wp
  use local_lanczos_generic, only: accuracy_type, create_lanczos, lanczos_type, solve
  use local_memory_generic, only: aligned_array, padded, reserve
  use local_plan, only: block_size, c_plan, long, members_not_finite, open_plan, out_of_memory, plan_type, &
                        some_pending, success
  use local_products_generic, only: dot, wide
  use local_site_grams_generic, only: create_site_grams, site_grams_type, sum_site_grams, unpack_gram
  use local_strip_generic, only: load_strip, locate_strip, store_strip, strip_blocks, strip_points, strip_type
  implicit none (type, external)
  private
  public :: update

  integer(long), parameter :: least_parallel_work = 20000  ! members times state size; less is not worth waking threads

  !> What one thread owns.
  type :: workspace_type
    type(site_grams_type) :: grams
    type(domain_type) :: domain
    type(lanczos_type) :: lanczos
    type(aligned_array) :: strip    ! (member, field of the group, point)
    type(aligned_array) :: vectors  ! for `analyse_fields`
    real(wp), pointer, contiguous :: noise(:) => null()
    real(c_double) :: flops = 0
  end type workspace_type

contains

  !> Analyses the domains that are `pending`, and clears the mark of those it could solve; the rest are copied.
  !>
  !> `noise` is null for the LETKF. For the LEnKF it holds standard normal numbers, (member, observation), followed
  !> by 16 zeros. `flops` counts the arithmetic of the matrix products, without padding.
  integer(c_int) function update(raw_plan, accuracy, members, background, values, errors, noise, analysis, pending, &
                                 flops) result(status) bind(C, name="local_update_generic_precision")
    type(c_plan), intent(in) :: raw_plan
    type(accuracy_type), intent(in) :: accuracy
    integer(c_int), value :: members
    real(wp), intent(in) :: background(raw_plan%points, raw_plan%fields, members)
    real(c_double), intent(in) :: values(raw_plan%observations), errors(raw_plan%observations)
    type(c_ptr), value :: noise
    real(wp), intent(out) :: analysis(raw_plan%points, raw_plan%fields, members)
    logical(c_bool), intent(inout) :: pending(raw_plan%points, raw_plan%groups)
    real(c_double), intent(out) :: flops
    type(plan_type) :: plan
    type(departures_type), target :: departures
    integer(long) :: first
    integer :: threads
    logical :: ok

    call open_plan(raw_plan, plan)
    departures%members = members
    departures%length = padded(members)
    flops = 0
    ok = .true.
    call reserve(departures%anomalies, departures%length * plan%observations, ok)
    call reserve(departures%innovations, plan%observations, ok)
    status = merge(success, out_of_memory, ok)
    if (status /= success) return
    threads = merge(omp_get_max_threads(), 1, members * plan%points * plan%fields >= least_parallel_work)

    !$omp parallel do num_threads(threads) schedule(dynamic, 32) reduction(max:status)
    do first = 0, plan%observations - 1, observation_batch
      status = max(status, observe_batch(plan, first, background, values, errors, departures))
    end do
    if (status /= success) return

    !$omp parallel num_threads(threads) reduction(max:status) reduction(+:flops)
    call share_strips(plan, accuracy, departures, background, noise, analysis, pending, status, flops)
    !$omp end parallel
    if (status == success .and. any(pending)) status = some_pending
  end function update

  !> One thread's part. A task is a long run of strips for one group, so that most sites are formed only once.
  subroutine share_strips(plan, accuracy, departures, background, noise, analysis, pending, status, flops)
    type(plan_type), intent(in) :: plan
    type(accuracy_type), intent(in) :: accuracy
    type(departures_type), intent(in) :: departures
    real(wp), intent(in) :: background(*)
    type(c_ptr), intent(in) :: noise
    real(wp), intent(inout) :: analysis(*)
    logical(c_bool), intent(inout) :: pending(plan%points, 0:plan%groups - 1)
    integer(c_int), intent(out) :: status
    real(c_double), intent(out) :: flops
    type(workspace_type), target :: work
    integer(long) :: strips, task, group, most_fields
    logical :: ok

    most_fields = maxval(plan%group_start(1:) - plan%group_start(:plan%groups - 1))
    ok = .true.
    call create_site_grams(work%grams, plan, departures%length, ok)
    call create_domain(work%domain, plan, departures%length, work%grams%slots > 0, ok)
    call create_lanczos(work%lanczos, accuracy, departures%length, ok)
    call reserve(work%strip, departures%length * most_fields * strip_points, ok)
    call reserve(work%vectors, 3_long * wide * departures%length, ok)
    if (c_associated(noise)) call c_f_pointer(noise, work%noise, [departures%members * plan%observations + 16])
    status = merge(success, out_of_memory, ok)

    strips = (plan%blocks + strip_blocks - 1) / strip_blocks
    ! Guided chunks start long and end short, which also evens out the dear strips near the poles.
    !$omp do schedule(guided)
    do task = 0, plan%groups * strips - 1
      if (status /= success) cycle
      group = task / strips
      call analyse_strip(work, plan, departures, group, mod(task, strips) * strip_blocks, &
                         plan%group_fields(plan%group_start(group):plan%group_start(group + 1) - 1), &
                         background, analysis, pending(:, group), work%strip%at, status)
    end do
    !$omp end do nowait
    flops = work%flops + work%grams%flops
  end subroutine share_strips

  subroutine analyse_strip(work, plan, departures, group, first_block, fields, background, analysis, pending, strip, &
                           status)
    type(workspace_type), intent(inout) :: work
    type(plan_type), intent(in) :: plan
    type(departures_type), intent(in) :: departures
    integer(long), intent(in) :: group, first_block, fields(:)
    real(wp), intent(in) :: background(0:plan%points - 1, 0:plan%fields - 1, departures%members)
    real(wp), intent(inout) :: analysis(0:plan%points - 1, 0:plan%fields - 1, departures%members)
    logical(c_bool), intent(inout) :: pending(0:plan%points - 1)
    real(wp), intent(out) :: strip(departures%length, size(fields), strip_points)
    integer(c_int), intent(inout) :: status
    type(strip_type) :: places
    integer(long) :: block, last_block, point
    integer :: corner, column, f
    logical :: use_matrix, summed

    last_block = min(first_block + strip_blocks, plan%blocks) - 1
    call locate_strip(places, plan%block_points(:, first_block:last_block))
    do f = 1, size(fields)
      if (load_strip(places, background(0, fields(f), 1), plan%points * plan%fields, departures%members, &
                     strip(1, f, 1), departures%length * size(fields))) cycle
      status = members_not_finite
      return
    end do

    do block = first_block, last_block
      use_matrix = matrix_is_cheaper(work%grams, plan, group, block, size(fields), departures%members)
      summed = .false.
      do corner = 1, block_size
        point = plan%block_points(corner, block)
        if (point < 0) cycle
        if (.not. pending(point)) cycle
        work%domain%has_matrix = use_matrix
        if (use_matrix) then
          if (.not. summed) call sum_site_grams(work%grams, plan, departures, group, block)
          summed = .true.
          call unpack_gram(work%domain%vectors, work%grams%sums%at((corner - 1) * work%grams%packed:), &
                           work%domain%gram%at, work%domain%forcing%at)
          if (associated(work%noise)) then
            call list_observations(work%domain, plan, group, block, corner, work%lanczos%tolerance)
          end if
        else
          call list_observations(work%domain, plan, group, block, corner, 0.0_wp)
          call sum_forcing(work%domain, departures)
        end if
        pending(point) = .false.
        if (.not. use_matrix .and. work%domain%count == 0) cycle
        column = places%column(corner, block - first_block + 1)
        pending(point) = .not. analyse_fields(work, departures, size(fields), strip(:, :, column), work%vectors%at)
      end do
    end do

    do f = 1, size(fields)
      call store_strip(places, strip(1, f, 1), departures%length * size(fields), departures%members, &
                       analysis(0, fields(f), 1), plan%points * plan%fields)
    end do
  end subroutine analyse_strip

  !> Compares rough counts of vector operations for one block. The choice never depends on the threads.
  logical function matrix_is_cheaper(grams, plan, group, block, fields, members)
    type(site_grams_type), intent(in) :: grams
    type(plan_type), intent(in) :: plan
    integer(long), intent(in) :: group, block
    integer, intent(in) :: fields, members
    integer, parameter :: usual_steps = 7
    integer(long) :: pair, key, entries, sites, seen
    real(c_double) :: formed, products, by_matrix, by_list

    matrix_is_cheaper = .false.
    if (grams%slots == 0) return
    sites = plan%block_start(block + 1) - plan%block_start(block)
    entries = 0
    seen = 0
    do pair = plan%block_start(block), plan%block_start(block + 1) - 1
      key = group * plan%sites + plan%pair_site(pair)
      entries = entries + (plan%entry_start(key + 1) - plan%entry_start(key))
      seen = seen + (plan%entry_start(key + 1) - plan%entry_start(key)) * count(plan%pair_weights(:, pair) > 0)
    end do
    if (seen == 0) return
    formed = merge(0.25_c_double, 1.0_c_double, 2 * sites <= grams%slots .or. grams%slots == plan%sites) * entries
    products = min(real(usual_steps, c_double), 1 + real(seen, c_double) / block_size) &
               * merge(1.5_c_double, real(wide * ((fields + wide - 1) / wide), c_double), fields == 1)
    by_matrix = (formed + block_size * (sites + 6)) * (grams%packed / lanes) &
                + products * block_size * members * grams%vectors
    by_list = products * seen * (2 * grams%vectors + 4)
    matrix_is_cheaper = by_matrix < by_list
  end function matrix_is_cheaper

  !> Updates the members of the group's fields at one point. False if the domain is too stiff for this precision.
  logical function analyse_fields(work, departures, fields, state, vectors) result(solved)
    type(workspace_type), intent(inout) :: work
    type(departures_type), intent(in) :: departures
    integer, intent(in) :: fields
    real(wp), intent(inout) :: state(departures%length, fields)
    real(wp), intent(out) :: vectors(departures%length, wide, 3)
    integer :: done, count, columns, steps, j
    real(wp) :: shift

    solved = .true.
    associate (members => departures%members, x => vectors(:, :, 1), inverse => vectors(:, :, 2), &
               new => vectors(:, :, 3))
      do done = 0, fields - 1, wide
        count = min(wide, fields - done)
        columns = merge(1, wide, count == 1)
        do j = 1, count
          x(:members, j) = state(:members, done + j) - state(1, done + j)
          x(members + 1:, j) = 0
          call centre(members, x(:, j))
        end do
        x(:, count + 1:columns) = 0
        if (associated(work%noise)) then
          steps = solve(work%lanczos, work%domain, departures, columns, x, inverse)
        else
          steps = solve(work%lanczos, work%domain, departures, columns, x, inverse, new)
        end if
        solved = steps > 0
        if (.not. solved) return
        work%flops = work%flops + 2.0_c_double * members * count * steps &
                                  * merge(members, 2 * work%domain%count, work%domain%has_matrix)
        if (associated(work%noise)) then
          call through_observations(work%domain, departures, work%noise, members, columns, inverse, new)
          work%flops = work%flops + 4.0_c_double * members * count * work%domain%count
          do j = 1, count
            call centre(members, new(:, j))
            new(:, j) = inverse(:, j) + new(:, j) * (1 / sqrt(members - 1.0_wp))
          end do
        end if
        do j = 1, count
          shift = dot(work%domain%vectors, inverse(:, j), work%domain%forcing%at)
          solved = abs(shift) <= huge(shift)
          if (.not. solved) return
          state(:, done + j) = state(:, done + j) + ((new(:, j) - x(:, j)) + shift)
        end do
      end do
    end associate
  end function analyse_fields

  subroutine centre(members, x)
    integer, intent(in) :: members
    real(wp), intent(inout) :: x(members)
    x = x - sum(x) / members
  end subroutine centre

end module local_update_generic
