!> The ensemble as the observations see it, in units of error times sqrt(members - 1):
!> Y = H x - mean(H x), one column per observation, and d = y - mean(H x).
module local_departures_generic
  use, intrinsic :: iso_c_binding, only: c_double
  use analysis_kinds_generic, only: wp
  use local_memory_generic, only: aligned_array
  use local_plan, only: bad_observation, long, members_not_finite, plan_type, success
  implicit none (type, external)
  private
  public :: observe_batch

  integer, parameter, public :: observation_batch = 64

  type, public :: departures_type
    integer :: members, length        ! length: members with padding
    type(aligned_array) :: anomalies  ! Y; zero for an observation that is set aside
    type(aligned_array) :: innovations
  end type departures_type

contains

  !> Fills in the observations from place `first` of the plan's order. Sums are taken in double precision.
  integer function observe_batch(plan, first, state, values, errors, departures) result(status)
    type(plan_type), intent(in) :: plan
    integer(long), intent(in) :: first
    type(departures_type), intent(inout) :: departures
    real(wp), intent(in) :: state(0:plan%points * plan%fields - 1, departures%members)
    real(c_double), intent(in) :: values(0:plan%observations - 1), errors(0:plan%observations - 1)
    real(c_double) :: seen(departures%members, observation_batch), origin, offset, scale
    integer(long) :: row(observation_batch), element(observation_batch), term, column
    integer :: count, i, m
    logical :: selects

    associate (members => departures%members, length => departures%length)
      count = int(min(int(observation_batch, long), plan%observations - first))
      row(:count) = plan%row_order(first:first + count - 1)
      selects = .true.
      do i = 1, count
        term = plan%row_start(row(i))
        selects = plan%row_start(row(i) + 1) == term + 1
        if (selects) selects = plan%row_coefficient(term) == 1
        if (.not. selects) exit
        element(i) = plan%row_element(term)
      end do
      do m = 1, members
        if (selects) then
          do i = 1, count
            seen(m, i) = state(element(i), m)
          end do
        else
          do i = 1, count
            seen(m, i) = 0
            do term = plan%row_start(row(i)), plan%row_start(row(i) + 1) - 1
              seen(m, i) = seen(m, i) + plan%row_coefficient(term) * state(plan%row_element(term), m)
            end do
          end do
        end if
      end do

      status = success
      do i = 1, count
        origin = seen(1, i)  ! equal members then have anomalies of exactly zero
        offset = 0
        do m = 1, members
          offset = offset + (seen(m, i) - origin)
        end do
        offset = offset / members
        if (.not. abs(offset) <= huge(offset)) status = max(status, members_not_finite)
        if (.not. (errors(row(i)) > 0 .and. abs(values(row(i))) <= huge(offset))) status = bad_observation
        scale = 1 / (errors(row(i)) * sqrt(members - 1.0_c_double))
        column = row(i) * length - 1
        departures%anomalies%at(column + 1:column + members) = real(((seen(:, i) - origin) - offset) * scale, wp)
        departures%anomalies%at(column + members + 1:column + length) = 0
        departures%innovations%at(row(i)) = real(((values(row(i)) - origin) - offset) * scale, wp)
      end do
    end associate
  end function observe_batch

end module local_departures_generic
