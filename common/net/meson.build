common_sources += files(
  'blocks.c',
  'channel.c',
  'dial.c',
  'frame.c',
  'identity.c',
  'listener.c',
  'message.c',
  'stream.c',
  'tls.c',
  'url.c',
)
