common_sources += files('rlwe.c')
