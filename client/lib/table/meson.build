subdir('format')
subdir('input')
subdir('publisher')
subdir('reader')
client_sources += files(
  'published.c',
  'share.c',
)
