common_sources += files('ue.c')
common_sources += files('blmr.c', 'blmr_keys.c', 'wrapper.c')
common_sources += files('rise.c', 'shine.c')
