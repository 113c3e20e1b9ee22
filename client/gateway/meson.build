subdir('protocol')

gateway_needs = [client, dependency('expat')]
gateway_library = static_library('gateway', protocol_sources, dependencies: gateway_needs)
gateway = declare_dependency(link_with: gateway_library, dependencies: gateway_needs)
