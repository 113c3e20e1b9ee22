client_sources += files(
  'checkup.c',
  'checkup_store.c',
  'checkup_table.c',
  'destroy.c',
  'kind.c',
  'rekey.c',
  'repair.c',
  'report.c',
  'scan.c',
  'status.c',
  'store_losses.c',
  'store_scan.c',
)
