client_sources += files(
  'inspection.c',
  'rotation.c',
  'ue_client.c',
)
