client_sources += files(
  'expectation.c',
  'extent.c',
  'seal.c',
  'spans.c',
  'trust.c',
)
