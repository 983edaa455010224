base_sources = files(
  'alloc.c',
  'aside.c',
  'errand.c',
  'error.c',
  'log.c',
)
# Its time.h and error.h must not hide those of the C library.
base_dep = declare_dependency(
  link_with: static_library('tb_base', base_sources, include_directories: lib_include,
                            implicit_include_directories: false, dependencies: threads),
  include_directories: lib_include,
  dependencies: threads)
