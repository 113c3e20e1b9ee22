client_sources += files(
  'directory.c',
  'entry_format.c',
  'extent_format.c',
  'format1.c',
  'head.c',
  'items.c',
  'tree.c',
  'tree_rewrite.c',
)
