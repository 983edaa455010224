client_sources = files(
  'call.c',
  'common.c',
  'filter.c',
  'format_json.c',
  'format_text.c',
  'line.c',
  'mapping.c',
  'mapping_paths.c',
  'reader.c',
  'snapshot.c',
  'words.c',
)

# Of the other folders it uses only headers, so that it alone needs position-independent code.
client_static = static_library('tb_client', client_sources, include_directories: lib_include,
  c_args: loop_args, dependencies: jansson, pic: true, gnu_symbol_visibility: 'hidden')
client_dep = declare_dependency(link_with: client_static, include_directories: lib_include,
  dependencies: [export_dep, jansson])

# Clang leaves a sanitizer's run-time symbols for the program to supply.
libtreebeat = shared_library('treebeat', link_whole: client_static, dependencies: jansson,
  version: meson.project_version(), install: true,
  override_options: get_option('b_sanitize') != 'none' or get_option('fuzz') ? ['b_lundef=false'] : [])
install_headers('treebeat.h')
import('pkgconfig').generate(libraries: ['-L${libdir}', '-ltreebeat'], name: 'treebeat',
  version: meson.project_version(),
  description: 'Reads the events and sessions of treebeatd, and sends it commands')

client_example = executable('example', 'example.c', link_with: libtreebeat)
install_data('example.c', install_dir: get_option('datadir') / 'doc/treebeat/examples')
