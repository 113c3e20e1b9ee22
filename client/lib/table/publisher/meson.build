client_sources += files(
  'draft.c',
  'import.c',
  'layout.c',
  'publish.c',
  'scratch_file.c',
  'spill.c',
  'upload.c',
)
