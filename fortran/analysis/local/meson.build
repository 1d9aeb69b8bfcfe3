# The LETKF and LEnKF kernel, written once and compiled in both precisions.
generic_sources = files(
  'memory.f90',
  'products.f90',
  'departures.f90',
  'site_grams.f90',
  'domain.f90',
  'lanczos.f90',
  'strip.f90',
  'update.f90',
  'moments.f90',
  'reshaping.f90',
)

local_sources = [
  configure_file(input: 'kinds.f90.in', output: 'kinds.f90', configuration: vector_unit),
  files('plan.f90'),
]
foreach precision : ['single', 'double']
  local_sources += custom_target(
    input: generic_sources,
    output: 'local_' + precision + '.f90',
    depend_files: ['tile.inc', 'dots.inc'],
    command: [instantiate, precision, '@OUTPUT@', '@INPUT@'])
endforeach

# Reordered sums reduce a vector in a tree; parentheses still hold. Unroll-and-jam turns the tiles' loads into gathers.
local_arguments = compiler.get_supported_arguments('-fno-loop-unroll-and-jam') + ['-fno-signed-zeros', '-fassociative-math']
local_kernels = static_library('local', local_sources,
  fortran_args: analysis_arguments + local_arguments,
  dependencies: openmp,
  pic: true)
