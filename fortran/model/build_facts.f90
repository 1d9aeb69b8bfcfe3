!> What the library was built with.
module model_build_facts
  use, intrinsic :: iso_c_binding, only: c_char, c_int, c_null_char
  use, intrinsic :: iso_fortran_env, only: compiler_version
  use omp_lib, only: omp_get_max_threads
  use model_kinds_single, only: vector_bits
  implicit none (type, external)
  private
  public :: build_facts

  integer, parameter :: text_length = 128

contains

  subroutine build_facts(compiler, bits, threads) bind(c, name="speedy_build_facts")
    character(kind=c_char), intent(out) :: compiler(text_length)
    integer(c_int), intent(out) :: bits, threads
    character(len=text_length - 1) :: text

    text = compiler_version()
    compiler = transfer(text//c_null_char, compiler)
    bits = vector_bits
    threads = omp_get_max_threads()
  end subroutine build_facts
end module model_build_facts
