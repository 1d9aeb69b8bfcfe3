! The body of `project`: `batch` columns of A against `width` columns of v at a time, lane by lane.
real(wp) :: total(lanes, width, batch)
integer(long) :: lane, i, j, k

do first = 0, depth - 1, batch
  !$omp simd
  do lane = 1, lanes
    !GCC$ unroll 4
    do k = 1, batch
      !GCC$ unroll 4
      do j = 1, width
        total(lane, j, k) = 0
      end do
    end do
  end do
  i = 0
  do
    i = i + 1
    !$omp simd
    do lane = 1, lanes
      !GCC$ unroll 4
      do k = 1, batch
        !GCC$ unroll 4
        do j = 1, width
          total(lane, j, k) = total(lane, j, k) + a(start(first + k) + (i - 1) * lanes + lane) * v(lane, i, j)
        end do
      end do
    end do
    if (i >= vectors) exit
  end do
  !$omp simd
  do lane = 1, lanes
    !GCC$ unroll 4
    do k = 1, batch
      !GCC$ unroll 4
      do j = 1, width
        partial(lane, (first + k - 1) * width + j) = total(lane, j, k)
      end do
    end do
  end do
end do
