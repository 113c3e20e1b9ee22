unit_tests += [['dpf', files('dpf.c', '../pir/world.c'), []]]
