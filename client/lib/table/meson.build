subdir('format')
subdir('input')
subdir('publisher')
subdir('reader')
subdir('updater')
client_sources += files(
  'published.c',
  'share.c',
)
