!> What OpenMP makes of the CPU affinity and OMP_NUM_THREADS.
module analysis_threads
  use, intrinsic :: iso_c_binding, only: c_int
  use omp_lib, only: omp_get_max_threads
  implicit none (type, external)
  private
  public :: thread_count

contains

  integer(c_int) function thread_count() bind(C, name="analysis_thread_count")
    thread_count = omp_get_max_threads()
  end function thread_count

end module analysis_threads
