client_sources += files('hint.c', 'pir_answers.c', 'pir_client.c', 'round.c')
client_sources += files(
  'access.c',
  'change.c',
  'confirmation.c',
  'expectation.c',
  'extent.c',
  'inspection.c',
  'laggards.c',
  'replicas.c',
  'rotation.c',
  'seal.c',
  'spans.c',
  'staging.c',
  'survey.c',
  'trust.c',
  'ue_client.c',
)
