client_sources += files(
  'inspection.c',
  'rotation.c',
  'samples.c',
  'ue_client.c',
  'watch.c',
)
