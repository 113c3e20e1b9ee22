client_sources += files(
  'coverage.c',
  'each_record.c',
  'escrow_search.c',
  'export.c',
  'key_file.c',
  'list_keys.c',
  'replace_identity.c',
  'restore_home.c',
  'set_recovery_key.c',
  'take_back.c',
)
