# The EnKF-MC kernels, written once and compiled in both precisions.
cholesky_sources = [files('kinds.f90', 'pattern.f90', 'pairs.f90')]
foreach precision : ['single', 'double']
  cholesky_sources += custom_target(
    input: files('deviations.f90', 'covariance.f90', 'regression.f90', 'sweeps.f90', 'iteration.f90'),
    output: 'cholesky_' + precision + '.f90',
    command: [instantiate, precision, '@OUTPUT@', '@INPUT@'])
endforeach

# Jamming turns the sweeps' plain vector loads into gathers, at a fifth of the speed.
# Sums over a vector's lanes must be free to run as a tree.
cholesky_kernels = static_library('cholesky', cholesky_sources,
  fortran_args: analysis_arguments + compiler.get_supported_arguments(
    '-fno-loop-unroll-and-jam', '-fno-semantic-interposition',
    '-fassociative-math', '-fno-signed-zeros'),
  dependencies: openmp,
  pic: true)
