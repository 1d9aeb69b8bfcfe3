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

local_sources = [files('plan.f90')]
foreach precision : ['single', 'double']
  local_sources += custom_target(
    input: generic_sources,
    output: 'local_' + precision + '.f90',
    depend_files: ['tile.inc', 'dots.inc'],
    command: [instantiate, precision, '@OUTPUT@', '@INPUT@'])
endforeach
