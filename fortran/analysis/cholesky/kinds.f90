!> The working precisions, and how many of their numbers fill a cache line.
module cholesky_kinds_single
  use, intrinsic :: iso_c_binding, only: c_float
  implicit none (type, external)
  private
  integer, parameter, public :: wp = c_float, lanes = 16
end module cholesky_kinds_single

module cholesky_kinds_double
  use, intrinsic :: iso_c_binding, only: c_double
  implicit none (type, external)
  private
  integer, parameter, public :: wp = c_double, lanes = 8
end module cholesky_kinds_double
