project('treebeat', 'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.0',
  default_options: ['c_std=gnu11', 'cpp_std=gnu++17', 'warning_level=2', 'optimization=2',
                    'debug=true', 'b_staticpic=false', 'b_pie=true'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DTB_VERSION="@0@"'.format(meson.project_version()),
  language: 'c')
# For the folders that run on every round, whose comparisons guide no fuzzer and take half its time.
loop_args = get_option('fuzz') ? [
  '-O2', '-fno-sanitize-coverage=trace-cmp,stack-depth,indirect-calls',
  '-fno-sanitize=null,object-size', # ASan sees these too
] : []
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link',
    '-fsanitize-coverage-ignorelist=' + meson.project_source_root() / 'tests/fuzz/untraced.txt',
    language: 'c')
endif

dpdk = dependency('libdpdk', version: '>=22.11', include_type: 'system')
numa = dependency('numa')
ipsec_mb = cc.find_library('IPSec_MB', has_headers: 'intel-ipsec-mb.h')
yaml = dependency('yaml-0.1')
csv = cc.find_library('csv', has_headers: 'csv.h')
zlib = dependency('zlib')
jansson = dependency('jansson')
sqlite = dependency('sqlite3', version: '>=3.38')
libevent = dependency('libevent')
pcap = dependency('libpcap')
ncurses = dependency('ncursesw')
systemd = dependency('libsystemd')
threads = dependency('threads')
libm = cc.find_library('m')

lib_include = include_directories('lib')

# A folder includes only those before it.
foreach folder : ['base', 'wire', 'auth', 'bfd', 'shard', 'port', 'worker', 'export', 'client',
                  'config', 'host', 'engine', 'lsp_ping', 'history', 'api', 'metrics', 'frr']
  subdir('lib' / folder)
endforeach

subdir('app/treebeatd')
subdir('app/treebeat')
subdir('app/treebeat-gen')
subdir('drivers-cfg')
install_subdir('docs', install_dir: get_option('datadir') / 'doc/treebeat', strip_directory: true)

if get_option('tests')
  add_languages('cpp', native: false)
  subdir('tests/unit')
  subdir('tests/bench')
endif
if get_option('fuzz')
  subdir('tests/fuzz')
endif
