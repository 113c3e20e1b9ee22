subdir('protocol')

gateway_sources = protocol_sources + files(
  'gateway.c',
  'http/guests.c',
  'http/microhttpd.c',
  'http/server.c',
  'objects/assembly.c',
  'objects/bucket.c',
  'objects/budget.c',
  'objects/catalogue.c',
  'objects/changes.c',
  'objects/committer.c',
  'objects/conditions.c',
  'objects/inflow.c',
  'objects/keys.c',
  'objects/object.c',
  'objects/outflow.c',
  'objects/place.c',
  'objects/session.c',
  'objects/uploads.c',
  'operations/copy_source.c',
  'operations/dispatch.c',
  'operations/exchange.c',
  'operations/fields.c',
  'operations/listings.c',
  'operations/multipart.c',
  'operations/reads.c',
  'operations/settings.c',
  'operations/writes.c',
)

# libmicrohttpd gives only its header here. http/microhttpd.c loads the library.
microhttpd_header = dependency('libmicrohttpd').partial_dependency(compile_args: true)
gateway_needs = [client, dependency('expat'), microhttpd_header]
gateway_library = static_library('gateway', gateway_sources, dependencies: gateway_needs)
gateway = declare_dependency(link_with: gateway_library, dependencies: gateway_needs)
