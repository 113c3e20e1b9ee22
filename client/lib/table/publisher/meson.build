client_sources += files(
  'draft.c',
  'import.c',
  'layout.c',
  'owner_key.c',
  'publish.c',
  'settings.c',
  'spill.c',
  'upload.c',
)
