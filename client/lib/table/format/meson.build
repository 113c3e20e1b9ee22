client_sources += files(
  'bin_index.c',
  'descriptor.c',
  'entry.c',
  'key_derivation.c',
  'manifest.c',
  'rows.c',
)
