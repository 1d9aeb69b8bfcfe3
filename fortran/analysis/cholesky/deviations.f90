!> The ensemble in the layout that the regressions read.
module cholesky_deviations_generic
  use, intrinsic :: iso_c_binding, only: c_double, c_int, c_int32_t
  use analysis_kinds_generic, only: wp
  use cholesky_pattern, only: done, not_finite
  implicit none (type, external)
  private
  public :: standardise, observe

contains

  !> Deviations from the mean, scaled to unit length (or zero). Each element moves to its `place`.
  integer(c_int) function standardise(elements, members, padded, place, ensemble, deviations, means, spreads) &
    bind(C, name="cholesky_standardise_generic") result(status)
    integer(c_int), value, intent(in) :: elements, members, padded
    integer(c_int32_t), intent(in) :: place(elements)
    real(wp), intent(in) :: ensemble(elements, members)
    real(wp), intent(out) :: deviations(padded, 0:elements - 1)
    real(c_double), intent(out) :: means(0:elements - 1), spreads(0:elements - 1)
    integer, parameter :: batch = 496, group = 16  ! rows of `scaled` must not all fall into one set of the cache
    real(c_double) :: mean(batch), squares(batch), factor(batch)
    real(wp) :: scaled(batch, group)
    integer :: i, k, first, last, n, before

    status = done
    !$omp parallel do private(mean, squares, factor, scaled, i, k, last, n, before) reduction(max:status) &
    !$omp if (elements > 2000)
    do first = 1, elements, batch
      last = min(first + batch - 1, elements)
      n = last - first + 1
      ! Differences from the first member keep the sums accurate, and make the spread of equal members zero.
      mean(:n) = 0
      squares(:n) = 0
      do k = 2, members
        do i = 1, n
          factor(i) = real(ensemble(first + i - 1, k), c_double) - ensemble(first + i - 1, 1)
          mean(i) = mean(i) + factor(i)
          squares(i) = squares(i) + factor(i)**2
        end do
      end do
      squares(:n) = squares(:n) - mean(:n)**2 / members
      if (.not. all(squares(:n) <= huge(squares))) status = not_finite
      mean(:n) = ensemble(first:last, 1) + mean(:n) / members
      factor(:n) = merge(1 / sqrt(max(squares(:n), tiny(squares))), 0.0_c_double, squares(:n) > tiny(squares))
      means(place(first:last)) = mean(:n)
      spreads(place(first:last)) = factor(:n) * squares(:n) / sqrt(members - 1.0_c_double)
      do before = 0, padded - 1, group
        do k = 1, group
          if (before + k <= members) then
            scaled(:n, k) = real((ensemble(first:last, before + k) - mean(:n)) * factor(:n), wp)
          else
            scaled(:n, k) = 0
          end if
        end do
        do i = 1, n
          deviations(before + 1:before + group, place(first + i - 1)) = scaled(i, :)
        end do
      end do
    end do
    !$omp end parallel do
  end function standardise

  !> The same for H applied to the members, from their standardised deviations.
  integer(c_int) function observe(elements, count, padded, h_start, h_column, h_value, spreads, deviations, &
                                  observed, observed_spreads) bind(C, name="cholesky_observe_generic") result(status)
    integer(c_int), value, intent(in) :: elements, count, padded
    integer(c_int32_t), intent(in) :: h_start(count + 1), h_column(h_start(count + 1))
    real(c_double), intent(in) :: h_value(h_start(count + 1)), spreads(0:elements - 1)
    real(wp), intent(in) :: deviations(padded, 0:elements - 1)
    real(wp), intent(out) :: observed(padded, count)
    real(c_double), intent(out) :: observed_spreads(count)
    real(c_double) :: total(padded), squares
    integer :: i, k

    !$omp parallel do private(total, squares, k) if (count > 2000)
    do i = 1, count
      total = 0
      do k = h_start(i) + 1, h_start(i + 1)
        total = total + (h_value(k) * spreads(h_column(k))) * deviations(:, h_column(k))
      end do
      squares = sum(total**2)
      observed_spreads(i) = merge(sqrt(squares), 0.0_c_double, squares > tiny(squares))
      observed(:, i) = 0
      if (squares > tiny(squares)) observed(:, i) = real(total * (1 / observed_spreads(i)), wp)
    end do
    !$omp end parallel do
    status = done
  end function observe

end module cholesky_deviations_generic
