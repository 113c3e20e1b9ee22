unit_tests += [
  ['spans', files('spans.c'), client],
  ['tree', files('tree.c'), client],
  ['directory', files('directory.c'), client],
  ['format1', files('format1.c'), client],
  ['seal', files('seal.c'), client],
]
