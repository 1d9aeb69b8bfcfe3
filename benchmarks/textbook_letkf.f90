!> The baseline: the LETKF as Hunt, Kostelich and Szunyogh (2007) state it, with one dsyevd for each domain.
!>
!> It is given every economy short of another algorithm: dsyrk, one analysis for all the fields that weigh the
!> observations alike, and products with those fields alone in place of the whole transform matrix.
module textbook_letkf
  use, intrinsic :: iso_c_binding, only: c_char, c_double, c_f_procpointer, c_funptr, c_int
  implicit none (type, external)
  private
  public :: analyse

  integer, parameter :: dp = c_double

  abstract interface
    ! allow(assumed-size)
    subroutine syrk(uplo, trans, n, k, alpha, a, lda, beta, c, ldc) bind(C)
      import :: c_char, c_double, c_int
      implicit none (type, external)
      character(kind=c_char), intent(in) :: uplo, trans
      integer(c_int), intent(in) :: n, k, lda, ldc
      real(c_double), intent(in) :: alpha, beta, a(*)
      real(c_double), intent(inout) :: c(*)
    end subroutine syrk

    ! allow(assumed-size)
    subroutine syevd(jobz, uplo, n, a, lda, w, work, lwork, iwork, liwork, info) bind(C)
      import :: c_char, c_double, c_int
      implicit none (type, external)
      character(kind=c_char), intent(in) :: jobz, uplo
      integer(c_int), intent(in) :: n, lda, lwork, liwork
      real(c_double), intent(inout) :: a(*)
      real(c_double), intent(out) :: w(*), work(*)
      integer(c_int), intent(out) :: iwork(*), info
    end subroutine syevd
  end interface

contains

  !> Y and d are in units of the errors. Point p sees observations seen(start(p) + 1:start(p + 1)), counted from 0.
  integer(c_int) function analyse(dsyrk_address, dsyevd_address, n, fields, points, observations, y, d, start, seen, &
                                  weight, state) result(info) bind(C, name="textbook_letkf_analyse")
    type(c_funptr), value, intent(in) :: dsyrk_address, dsyevd_address
    integer(c_int), value, intent(in) :: n, fields, points, observations
    real(dp), intent(in) :: y(n, 0:observations - 1), d(0:observations - 1)
    integer(c_int), intent(in) :: start(points + 1), seen(start(points + 1))
    real(dp), intent(in) :: weight(start(points + 1))
    real(dp), intent(inout) :: state(n, fields, points)
    procedure(syrk), pointer :: dsyrk
    procedure(syevd), pointer :: dsyevd
    real(dp), allocatable :: local(:, :), q(:, :), work(:)
    real(dp) :: b(n), eigenvalues(n), x(n), mean
    integer(c_int) :: iwork(3 + 5 * n), p, f, k, count

    call c_f_procpointer(dsyrk_address, dsyrk)
    call c_f_procpointer(dsyevd_address, dsyevd)
    allocate (local(n, maxval(start(2:) - start(:points))), q(n, n), work(1 + 64 * n + 2 * n**2))
    info = 0
    do p = 1, points
      count = start(p + 1) - start(p)
      if (count == 0) cycle
      b = 0
      do k = start(p) + 1, start(p + 1)
        local(:, k - start(p)) = sqrt(weight(k)) * y(:, seen(k))
        b = b + weight(k) * d(seen(k)) * y(:, seen(k))
      end do
      call dsyrk("L", "N", n, count, 1.0_dp, local, n, 0.0_dp, q, n)
      call dsyevd("V", "L", n, q, n, eigenvalues, work, size(work), iwork, size(iwork), info)
      if (info /= 0) return
      eigenvalues = eigenvalues + (n - 1)
      b = matmul(b, q) / eigenvalues
      do f = 1, fields
        mean = sum(state(:, f, p)) / n
        x = matmul(state(:, f, p) - mean, q)
        state(:, f, p) = mean + dot_product(x, b) + matmul(q, x * sqrt((n - 1) / eigenvalues))
      end do
    end do
  end function analyse

end module textbook_letkf
