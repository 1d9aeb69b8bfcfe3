# The EnKF-MC kernels, written once and compiled in both precisions.
cholesky_sources = [files('pattern.f90', 'pairs.f90')]
foreach precision : ['single', 'double']
  cholesky_sources += custom_target(
    input: files('deviations.f90', 'covariance.f90', 'regression.f90', 'sweeps.f90', 'iteration.f90'),
    output: 'cholesky_' + precision + '.f90',
    command: [instantiate, precision, '@OUTPUT@', '@INPUT@'])
endforeach
