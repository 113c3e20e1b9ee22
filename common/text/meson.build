common_sources += files(
  'decoder.c',
  'sniff.c',
  'utf8.c',
  'whole_text.c',
)
