executable('vectors', 'main.c', 'values.c', 'connections.c', 'schemes.c', 'home.c', 'stores.c',
  'tables.c', dependencies: [client, jansson])
