# One shared library holds every analysis kernel; pipeline/methods/_kernels.py loads it.
analysis_sources = files(
  'inverse_root.f90',
  'rank_one.f90',
  'threads.f90',
)

analysis_arguments = tuning + ['-fno-math-errno', '-fno-trapping-math']

subdir('local')
subdir('cholesky')
subdir('lorenz')

shared_library('analysis', analysis_sources, lorenz_sources,
  link_whole: [local_kernels, cholesky_kernels],
  fortran_args: analysis_arguments,
  dependencies: openmp,
  install: true,
  install_dir: site_packages / 'pipeline' / 'methods')
