client_sources += files(
  'hint_cache.c',
  'pir_answers.c',
  'pir_client.c',
)
