unit_tests += [['rlwe', files('scheme.c', 'table.c'), []]]
