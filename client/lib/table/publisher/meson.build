client_sources += files(
  'draft.c',
  'import.c',
  'layout.c',
  'publish.c',
  'settings.c',
  'spill.c',
  'upload.c',
)
