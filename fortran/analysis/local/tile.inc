! The body of `multiply` for one tile of `height` vectors by `width` columns. Both are constants where this is
! included, so the loops unroll and the sums stay in registers.
real(wp) :: total(lanes, height, width)
integer(long) :: lane, i, j, k

!GCC$ unroll 4
do j = 1, width
  !GCC$ unroll 5
  do i = 1, height
    !$omp simd
    do lane = 1, lanes
      total(lane, i, j) = 0
    end do
  end do
end do
k = 0
do
  k = k + 1
  !$omp simd
  do lane = 1, lanes
    !GCC$ unroll 4
    do j = 1, width
      !GCC$ unroll 5
      do i = 1, height
        total(lane, i, j) = total(lane, i, j) &
                            + a(start(k) + (done + i - 1) * lanes + lane) * b((k - 1) * b_row + (j - 1) * b_column + 1)
      end do
    end do
  end do
  if (k >= depth) exit
end do
if (add) then
  !GCC$ unroll 4
  do j = 1, width
    !GCC$ unroll 5
    do i = 1, height
      !$omp simd
      do lane = 1, lanes
        total(lane, i, j) = total(lane, i, j) + c((done + i - 1) * c_vector + (j - 1) * c_column + lane)
      end do
    end do
  end do
end if
!GCC$ unroll 4
do j = 1, width
  !GCC$ unroll 5
  do i = 1, height
    !$omp simd
    do lane = 1, lanes
      c((done + i - 1) * c_vector + (j - 1) * c_column + lane) = total(lane, i, j)
    end do
  end do
end do
