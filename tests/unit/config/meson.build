sources = files('edit_test.cpp', 'manual_test.cpp', 'mistake_test.cpp', 'model_test.cpp',
                'text_test.cpp')
needs = [config_dep, declare_dependency(
  compile_args: '-DTB_SOURCE_ROOT="@0@"'.format(meson.project_source_root()))]
