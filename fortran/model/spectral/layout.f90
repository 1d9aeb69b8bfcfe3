!> Between maps as Python holds them, (longitude, latitude, field), and the columns of a block.
module model_layout_generic
  use model_kinds_generic, only: wp, width
  use model_sphere_generic, only: sphere_type
  implicit none (type, external)
  private
  public :: gather, scatter

contains

  subroutine gather(sphere, block_number, count, maps, slots, columns)
    type(sphere_type), intent(in) :: sphere
    integer, intent(in) :: block_number, count, slots
    real(wp), intent(in) :: maps(sphere%nlon, sphere%nlat, count)
    real(wp), intent(inout) :: columns(width, slots, sphere%nlon)
    integer :: field, lon, i

    do field = 1, count
      do lon = 1, sphere%nlon
        do i = 1, width
          columns(i, field, lon) = maps(lon, sphere%row(i, block_number), field)
        end do
      end do
    end do
  end subroutine gather

  subroutine scatter(sphere, block_number, slots, columns, count, maps)
    type(sphere_type), intent(in) :: sphere
    integer, intent(in) :: block_number, count, slots
    real(wp), intent(in) :: columns(width, slots, sphere%nlon)
    real(wp), intent(inout) :: maps(sphere%nlon, sphere%nlat, count)
    integer :: field, i

    do field = 1, count
      do i = 1, width
        maps(:, sphere%row(i, block_number), field) = columns(i, field, :)
      end do
    end do
  end subroutine scatter
end module model_layout_generic
