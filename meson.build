project('speedy-da',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'fortran_std=f2018'])

if not add_languages('fortran', required: false, native: false)
  error('speedy-da is compiled as it is installed, and no Fortran compiler was found. Install gfortran, then try again:\n',
        '  Debian, Ubuntu:  sudo apt-get install gfortran\n',
        '  Fedora, RHEL:    sudo dnf install gcc-gfortran\n',
        '  macOS:           brew install gcc\n',
        '  without root:    conda install -c conda-forge gfortran\n',
        'If it has another name, give that in the variable FC.')
endif

python = import('python').find_installation(pure: false)
site_packages = python.get_install_dir()
compiler = meson.get_compiler('fortran')
openmp = dependency('openmp', language: 'fortran')

tuning = []
if not get_option('portable')
  tuning = compiler.get_supported_arguments('-march=native', '-mprefer-vector-width=512')
endif

# Blocks and register tiles are sized for the vector unit. gfortran defines no macro for it, so ask.
target_report = run_command(compiler.cmd_array(), get_option('fortran_args'), tuning, '-Q', '--help=target',
  check: false, env: {'LC_ALL': 'C'}).stdout().replace(' ', '').replace('\t', '')
vector_unit = {'BYTES': 16, 'REGISTERS': host_machine.cpu_family() == 'aarch64' ? 32 : 16}
if target_report.contains('-mavx512f[enabled]')
  vector_unit = {'BYTES': 64, 'REGISTERS': 32}
elif target_report.contains('-mavx[enabled]')
  vector_unit = {'BYTES': 32, 'REGISTERS': 16}
endif

# Compiles one generic source in both precisions.
instantiate = [python, files('fortran/instantiate.py')]

subdir('fortran/model')
subdir('fortran/analysis')

list_caches = 'import glob, sys; print(*glob.glob("**/__pycache__", root_dir=sys.argv[1], recursive=True))'
foreach package : ['speedy', 'pipeline']
  caches = run_command(python, '-c', list_caches, meson.project_source_root() / package, check: true)
  install_subdir(package, install_dir: site_packages, exclude_directories: caches.stdout().split())
endforeach
install_subdir('configs', install_dir: site_packages / 'pipeline')
python.install_sources('data/gfs_sample.grib2', subdir: 'pipeline/data')
