client_sources += files(
  'bin_index.c',
  'descriptor.c',
  'entry.c',
  'journal.c',
  'key_derivation.c',
  'manifest.c',
  'rows.c',
)
