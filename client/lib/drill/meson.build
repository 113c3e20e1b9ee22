client_sources += files(
  'derive.c',
  'drill.c',
  'exercise.c',
  'journal.c',
  'leaks.c',
  'roles.c',
  'thief.c',
)
