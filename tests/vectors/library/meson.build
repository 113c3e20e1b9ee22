executable('vectors', 'main.c', 'values.c', 'connections.c', 'schemes.c', 'home.c', 'stores.c',
  'objects.c', 'tables.c', dependencies: [gateway, jansson])
