made_up_schemes = declare_dependency(
  link_args: '-Wl,--wrap=pir_scheme_by_id,--wrap=pir_scheme_by_name')
unit_tests += [
  ['table_descriptor', files('test_descriptor.c'), client],
  ['table_layout', files('test_layout.c'), client],
  ['table_rows', files('test_rows.c'), client],
  ['table_version', files('test_version.c', 'version.c'), client],
  ['table_new_scheme', files('test_new_scheme.c', 'version.c'), [client, made_up_schemes]],
]
