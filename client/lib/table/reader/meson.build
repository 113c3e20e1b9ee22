client_sources += files(
  'discovery.c',
  'lookup.c',
  'matches.c',
  'offers.c',
  'resolve.c',
  'seen.c',
  'voprf_client.c',
)
