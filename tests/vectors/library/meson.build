executable('vectors', 'main.c', 'values.c', 'connections.c', 'schemes.c', 'home.c', 'stores.c',
  'objects.c', 'tables.c', 'workers.c', dependencies: [gateway, daemon_parts, jansson])
