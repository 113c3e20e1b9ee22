client_sources += files(
  'changes.c',
  'columns.c',
  'fold.c',
  'read_slots.c',
  'rebuild.c',
  'refill.c',
  'update.c',
)
