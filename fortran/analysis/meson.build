# One shared library holds every analysis kernel; pipeline/methods/_kernels.py loads it.
analysis_sources = files(
  'threads.f90',
)

subdir('local')
subdir('cholesky')
subdir('lorenz')

shared_library('analysis', analysis_sources, local_sources, cholesky_sources, lorenz_sources,
  include_directories: 'local',
  fortran_args: tuning + ['-fno-math-errno', '-fno-trapping-math'],
  dependencies: openmp,
  install: true,
  install_dir: site_packages / 'pipeline' / 'methods')
