sources = files('carry_test.cc', 'edit_test.cc', 'inventory_test.cc', 'manual_test.cc',
                'mistake_test.cc', 'model_test.cc', 'text_test.cc')
needs = [config_dep, declare_dependency(
  compile_args: '-DTB_SOURCE_ROOT="@0@"'.format(meson.project_source_root()))]
