client_sources += files(
  'digests.c',
  'inspection.c',
  'rotation.c',
  'samples.c',
  'ue_client.c',
  'watch.c',
)
