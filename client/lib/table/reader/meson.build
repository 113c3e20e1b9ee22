client_sources += files(
  'discovery.c',
  'download.c',
  'lookup.c',
  'matches.c',
  'offers.c',
  'resolve.c',
  'seen.c',
  'table_cache.c',
  'voprf_client.c',
)
