client_sources += files('hint.c', 'pir_answers.c', 'pir_client.c', 'round.c')
client_sources += files(
  'access.c',
  'change.c',
  'laggards.c',
  'replicas.c',
  'rotation.c',
  'seal.c',
  'staging.c',
  'survey.c',
  'ue_client.c',
)
