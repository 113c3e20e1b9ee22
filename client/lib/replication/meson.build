client_sources += files(
  'change.c',
  'confirmation.c',
  'ownership.c',
  'replicas.c',
  'staging.c',
  'survey.c',
)
