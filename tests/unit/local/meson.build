unit_tests += [
  ['extract', files('extract.c'), client],
]
