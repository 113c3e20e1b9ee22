unit_tests += [['record', files('record.c'), [client]]]
