!> The regularised covariances of the pairs of blocks that meet in a regression.
module cholesky_covariance_generic
  use, intrinsic :: iso_c_binding, only: c_int
  use analysis_kinds_generic, only: lanes => line_length, wp
  use cholesky_pattern, only: done, pattern_address_t, pattern_at, pattern_t
  implicit none (type, external)
  private
  public :: covary

contains

  !> a(i) a(j) [w(1) sample correlation + w(2)] + extra(i) δ(i, j), where w is the product of the weights of the
  !> two fields and of the two sites. The fields of a block must have the same weights of the sample.
  integer(c_int) function covary(address, vectors, fields, separations, field_weights, site_weights, deviations, &
                                 amplitude, extra, covariances) bind(C, name="cholesky_covary_generic") result(status)
    type(pattern_address_t), intent(in) :: address
    integer(c_int), value, intent(in) :: vectors, fields, separations
    real(wp), intent(in) :: field_weights(0:fields - 1, 0:fields - 1, 2), site_weights(2, 0:separations - 1)
    real(wp), intent(in) :: deviations(lanes, vectors, address%elements)
    real(wp), intent(in) :: amplitude(address%elements), extra(address%elements)
    real(wp), intent(out) :: covariances(address%covariances)
    type(pattern_t) :: p
    integer :: b, first, height, pairs

    p = pattern_at(address)
    !$omp parallel do schedule(dynamic, 128) private(first, height, pairs) if (p%elements > 500)
    do b = 1, p%blocks
      first = p%block_start(b)
      height = p%block_start(b + 1) - first
      pairs = p%pair_start(b + 1) - p%pair_start(b)
      call covary_block(first, height, pairs, p%covariance_start(b + 1) - p%covariance_start(b), &
                        p%partner(p%pair_start(b) + 1:), p%separation(p%pair_start(b) + 1:), &
                        p%block_start, p%field, deviations, covariances(p%covariance_start(b) + 1:))
    end do
    !$omp end parallel do
    status = done

  contains

    pure subroutine covary_block(first, height, pairs, stored, partner, separation, block_start, field, x, c)
      integer, intent(in) :: first, height, pairs, stored, partner(pairs), separation(pairs)
      integer, intent(in) :: block_start(0:address%blocks), field(address%elements)
      real(wp), intent(in) :: x(lanes, vectors, address%elements)
      real(wp), intent(inout) :: c(stored)
      real(wp) :: of_sample, of_target, dots(4), scales(4), kinship(4, 0:fields - 1)
      integer :: pair, i, j, r, at

      do i = first, first + height - 4, 4
        scales = amplitude(i + 1:i + 4)
        do r = 1, 4
          kinship(r, :) = field_weights(:, field(i + r), 2)
        end do
        at = i - first
        do pair = 1, pairs
          of_sample = site_weights(1, separation(pair)) &
                      * field_weights(field(block_start(partner(pair)) + 1), field(first + 1), 1)
          of_target = site_weights(2, separation(pair))
          do j = block_start(partner(pair)) + 1, block_start(partner(pair) + 1)
            call four_dots(vectors, x(1, 1, i + 1), x(1, 1, j), dots)
            c(at + 1:at + 4) = scales * amplitude(j) * (of_sample * dots + of_target * kinship(:, field(j)))
            if (j > i .and. j <= i + 4) c(at + j - i) = c(at + j - i) + extra(j)
            at = at + height
          end do
        end do
      end do
      do i = first + height / 4 * 4 + 1, first + height
        at = i - first
        do pair = 1, pairs
          do j = block_start(partner(pair)) + 1, block_start(partner(pair) + 1)
            of_sample = site_weights(1, separation(pair)) * field_weights(field(j), field(i), 1)
            of_target = site_weights(2, separation(pair)) * field_weights(field(j), field(i), 2)
            c(at) = amplitude(i) * amplitude(j) * (of_sample * dot(vectors, x(1, 1, i), x(1, 1, j)) + of_target) &
                    + merge(extra(i), 0.0_wp, i == j)
            at = at + height
          end do
        end do
      end do
    end subroutine covary_block

  end function covary

  pure real(wp) function dot(vectors, x, y)
    integer, intent(in) :: vectors
    real(wp), intent(in) :: x(lanes, vectors), y(lanes, vectors)
    real(wp) :: t(lanes)
    integer :: k, l

    t = 0
    k = 0
    do
      k = k + 1
      !$omp simd
      do l = 1, lanes
        t(l) = t(l) + x(l, k) * y(l, k)
      end do
      if (k >= vectors) exit
    end do
    dot = 0
    !$omp simd reduction(+:dot)
    do l = 1, lanes
      dot = dot + t(l)
    end do
  end function dot

  pure subroutine four_dots(vectors, x, y, dots)
    integer, intent(in) :: vectors
    real(wp), intent(in) :: x(lanes, vectors, 4), y(lanes, vectors)
    real(wp), intent(out) :: dots(4)
    real(wp) :: t1(lanes), t2(lanes), t3(lanes), t4(lanes), s1, s2, s3, s4
    integer :: k, l

    t1 = 0
    t2 = 0
    t3 = 0
    t4 = 0
    k = 0
    do
      k = k + 1
      !$omp simd
      do l = 1, lanes
        t1(l) = t1(l) + x(l, k, 1) * y(l, k)
        t2(l) = t2(l) + x(l, k, 2) * y(l, k)
        t3(l) = t3(l) + x(l, k, 3) * y(l, k)
        t4(l) = t4(l) + x(l, k, 4) * y(l, k)
      end do
      if (k >= vectors) exit
    end do
    s1 = 0
    s2 = 0
    s3 = 0
    s4 = 0
    !$omp simd reduction(+:s1, s2, s3, s4)
    do l = 1, lanes
      s1 = s1 + t1(l)
      s2 = s2 + t2(l)
      s3 = s3 + t3(l)
      s4 = s4 + t4(l)
    end do
    dots = [s1, s2, s3, s4]
  end subroutine four_dots

end module cholesky_covariance_generic
