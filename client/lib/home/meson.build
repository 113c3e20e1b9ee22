client_sources += files(
  'cache.c',
  'container.c',
  'credentials.c',
  'escrow.c',
  'home.c',
  'keyring.c',
  'lock.c',
  'passphrase.c',
  'passphrase_file.c',
  'record.c',
  'recovery_key.c',
  'vault.c',
)
