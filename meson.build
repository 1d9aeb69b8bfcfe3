project('speedy-da', 'fortran',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'fortran_std=f2018'])

python = import('python').find_installation(pure: false)
site_packages = python.get_install_dir()
compiler = meson.get_compiler('fortran')
openmp = dependency('openmp', language: 'fortran')

tuning = []
if not get_option('portable')
  tuning = compiler.get_supported_arguments('-march=native', '-mprefer-vector-width=512')
endif

# Compiles one generic source in both precisions.
instantiate = [python, files('fortran/instantiate.py')]

subdir('fortran/model')
subdir('fortran/analysis')

foreach package : ['speedy', 'pipeline']
  install_subdir(package, install_dir: site_packages)
endforeach
python.install_sources('data/gfs_sample.grib2', subdir: 'pipeline/data')
