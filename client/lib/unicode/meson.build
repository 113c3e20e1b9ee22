client_sources += files(
  'age.c',
  'normal.c',
  'text.c',
)
