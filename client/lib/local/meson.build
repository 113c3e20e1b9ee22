client_sources += files(
  'attributes.c',
  'command.c',
  'entry.c',
  'extract.c',
  'folder.c',
  'outline.c',
  'patterns.c',
  'placement.c',
  'source.c',
  'target.c',
  'walk.c',
)
