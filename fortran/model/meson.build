# SPEEDY, written once and compiled in both precisions. A module comes after those that it uses.
model_generic = files(
  'constants.f90', 'parameters.f90', 'memory.f90',
  'spectral/fourier.f90', 'spectral/sphere.f90', 'spectral/transforms.f90', 'spectral/operators.f90',
  'spectral/layout.f90',
  'physics/column.f90', 'physics/humidity.f90', 'physics/convection.f90', 'physics/condensation.f90',
  'physics/clouds.f90', 'physics/shortwave.f90', 'physics/longwave.f90', 'physics/surface_fluxes.f90',
  'physics/vertical_diffusion.f90', 'physics/physics.f90', 'physics/sppt.f90',
  'surface/daylight.f90', 'surface/slabs.f90',
  'dynamics/state.f90', 'dynamics/advection.f90', 'dynamics/gravity_waves.f90', 'dynamics/diffusion.f90',
  'dynamics/leapfrog.f90',
  'driver/workspace.f90', 'driver/grid_points.f90', 'driver/step.f90', 'driver/members.f90',
  'driver/forecast.f90', 'driver/conversion.f90', 'driver/probes.f90',
)
model_single = custom_target(
  input: [configure_file(input: 'kinds_single.f90.in', output: 'kinds_single.f90', configuration: vector_unit),
          model_generic, 'build_facts.f90'],
  output: 'model_single.f90',
  command: [instantiate, 'single', '@OUTPUT@', '@INPUT@'])
model_double = custom_target(
  input: ['kinds_double.f90', model_generic],
  output: 'model_double.f90',
  command: [instantiate, 'double', '@OUTPUT@', '@INPUT@'])

# A loop is vectorised only if its small functions are inlined, and its complex parentheses are no barriers.
inlining = compiler.get_supported_arguments(
  '-fno-semantic-interposition', '--param=max-inline-insns-auto=120', '--param=large-function-insns=20000',
  '--param=inline-unit-growth=200', '-fno-protect-parens')

shared_library('speedy', model_single, model_double,
  fortran_args: tuning + inlining + ['-fno-math-errno', '-fno-trapping-math'],
  dependencies: openmp,
  install: true,
  install_dir: site_packages / 'speedy')
