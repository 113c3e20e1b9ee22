client_sources += files('dates.c', 'entries.c', 'escrows.c', 'exposure.c', 'firewalls.c')
