client_sources += files(
  'peer.c',
  'peers.c',
  'round.c',
)
