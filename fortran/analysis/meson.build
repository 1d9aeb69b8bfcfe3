# One shared library holds every analysis kernel; pipeline/kernels.py loads it.
analysis_sources = files(
  'inverse_root.f90',
  'rank_one.f90',
  'threads.f90',
)

analysis_arguments = tuning + ['-fno-math-errno', '-fno-trapping-math']

subdir('local')
subdir('cholesky')
subdir('lorenz')

# Reordered sums reduce a vector in a tree; parentheses still hold. Jamming turns plain vector loads into gathers.
filter_kernels = static_library('filters',
  configure_file(input: 'kinds.f90.in', output: 'kinds.f90', configuration: vector_unit),
  local_sources, cholesky_sources,
  include_directories: 'local',
  fortran_args: analysis_arguments + compiler.get_supported_arguments(
    '-fassociative-math', '-fno-signed-zeros', '-fno-loop-unroll-and-jam', '-fno-semantic-interposition'),
  dependencies: openmp,
  pic: true)

shared_library('analysis', analysis_sources, lorenz_sources,
  link_whole: filter_kernels,
  fortran_args: analysis_arguments,
  dependencies: openmp,
  install: true,
  install_dir: site_packages / 'pipeline' / 'methods')
