client_sources += files(
  'discovery.c',
  'download.c',
  'lookup.c',
  'matches.c',
  'offers.c',
  'resolve.c',
  'seen.c',
  'voprf_client.c',
)
