client_sources += files(
  'dialect.c',
  'fields.c',
  'header.c',
  'input.c',
  'lines.c',
  'probe.c',
)
