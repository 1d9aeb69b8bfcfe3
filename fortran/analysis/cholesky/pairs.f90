!> Neighbouring regressions read mostly the same covariances, so each pair of blocks is listed once.
module cholesky_pairs
  use, intrinsic :: iso_c_binding, only: c_int, c_int32_t, c_int64_t
  use cholesky_pattern, only: done, too_large, unfinished
  implicit none (type, external)
  private
  public :: list_pairs

contains

  !> The arrays are those of `pattern_t`. A use of a block is a link to it; its user owns that link.
  !> Unfinished if there is not `room` for all pairs.
  integer(c_int) function list_pairs(blocks, room, site, height, link_start, link_block, use_start, user, use_rank, &
                                     entry_start, pair_start, partner, separation, covariance_start, entry, &
                                     site_pairs, separations, last_seen) &
    bind(C, name="cholesky_list_pairs") result(status)
    integer(c_int), value, intent(in) :: blocks, room
    integer(c_int32_t), intent(in) :: site(0:blocks - 1), height(0:blocks - 1)
    integer(c_int64_t), intent(in) :: link_start(0:blocks), use_start(0:blocks), entry_start(0:blocks)
    integer(c_int32_t), intent(in) :: link_block(0:link_start(blocks) - 1), user(0:link_start(blocks) - 1)
    integer(c_int32_t), intent(in) :: use_rank(0:link_start(blocks) - 1)  ! among the user's links
    integer(c_int32_t), intent(out) :: pair_start(0:blocks), covariance_start(0:blocks), separations
    integer(c_int32_t), intent(out) :: entry(0:entry_start(blocks) - 1)
    integer(c_int32_t), intent(out) :: partner(0:room - 1), separation(0:room - 1), site_pairs(2, 0:room - 1)
    integer(c_int32_t), intent(out) :: last_seen(0:blocks + site(blocks - 1))  ! work space: by block, then by site
    integer(c_int64_t) :: link, row, stored
    integer :: a, b, j, pairs, site_start

    status = done
    last_seen = -1
    pairs = 0
    stored = 0
    separations = 0
    site_start = 0
    do a = 0, blocks - 1
      pair_start(a) = pairs
      covariance_start(a) = int(stored)
      if (site(a) /= site(max(a - 1, 0))) site_start = separations
      do link = use_start(a), use_start(a + 1) - 1
        row = entry_start(user(link)) + use_rank(link) * (use_rank(link) + 1) / 2
        do j = 0, use_rank(link)
          b = link_block(link_start(user(link)) + j)
          if (last_seen(b) < covariance_start(a)) then
            last_seen(b) = int(stored)
            stored = stored + height(a) * height(b)
            if (pairs == room) status = unfinished
            if (stored > huge(entry)) status = too_large
            if (status /= done) return
            if (last_seen(blocks + site(b)) < site_start) then
              last_seen(blocks + site(b)) = separations
              site_pairs(:, separations) = [site(a), site(b)]
              separations = separations + 1
            end if
            partner(pairs) = b
            separation(pairs) = last_seen(blocks + site(b))
            pairs = pairs + 1
          end if
          entry(row + j) = last_seen(b)
        end do
      end do
    end do
    pair_start(blocks) = pairs
    covariance_start(blocks) = int(stored)
  end function list_pairs

end module cholesky_pairs
