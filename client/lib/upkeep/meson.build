client_sources += files(
  'checkup.c',
  'checkup_store.c',
  'checkup_table.c',
  'comparison.c',
  'destroy.c',
  'kind.c',
  'rekey.c',
  'repair.c',
  'report.c',
  'status.c',
  'store_losses.c',
)
