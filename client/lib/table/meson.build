subdir('format')
subdir('input')
subdir('publisher')
subdir('reader')
client_sources += files(
  'audit.c',
  'published.c',
  'share.c',
)
