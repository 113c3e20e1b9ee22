client_sources += files(
  'catch_up.c',
  'change.c',
  'confirmation.c',
  'memory.c',
  'open.c',
  'ownership.c',
  'quorum.c',
  'reads.c',
  'replicas.c',
  'staging.c',
  'survey.c',
)
