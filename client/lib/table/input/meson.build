client_sources += files(
  'decoder.c',
  'dialect.c',
  'fields.c',
  'header.c',
  'input.c',
  'lines.c',
  'probe.c',
  'sniff.c',
)
