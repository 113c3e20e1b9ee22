common_sources += files(
  'buffer.c',
  'cpu.c',
  'error.c',
  'file.c',
  'openssl.c',
  'parallel.c',
  'quiet_write.c',
  'scope.c',
  'sha256.c',
  'signer.c',
  'standard_streams.c',
  'thread.c',
)
