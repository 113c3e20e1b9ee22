paths = {'bindir': get_option('prefix') / get_option('bindir')}
# A worker holds tokens too, so it is confined just as the daemon is.
sandbox = {'sandbox': import('fs').read('systemd/sandbox.conf')}
foreach unit : ['ismrd', 'ismrd-worker']
  configure_file(input: 'systemd' / unit + '.service.in', output: '@BASENAME@',
    configuration: paths + sandbox, install_dir: get_option('system_unit_dir'))
endforeach
configure_file(input: 'systemd/ismr-rotate@.service.in', output: 'ismr-rotate@.service',
  configuration: paths, install_dir: get_option('user_unit_dir'))
configure_file(input: 'systemd/ismr-serve.service.in', output: '@BASENAME@', configuration: paths,
  install_dir: get_option('user_unit_dir'))
install_data('systemd/ismr-rotate@.timer', install_dir: get_option('user_unit_dir'))

install_data(proto_files, install_dir: get_option('datadir') / 'ismr/proto')
install_data('prometheus/alerts.yml', install_dir: get_option('datadir') / 'ismr')

# No library is named to the generator, or it would make users install our dependencies' headers.
import('pkgconfig').generate(name: 'ismr', libraries: ['-L${libdir}', '-lismr'],
  description: 'Encrypted stores whose key rotates in place, and tables with private lookups')

install_man('../docs/man/ismr.1', '../docs/man/ismrd.8')
install_data('completions/ismr.bash', 'completions/ismrd.bash', rename: ['ismr', 'ismrd'],
  install_dir: get_option('datadir') / 'bash-completion/completions')
# Debian's zsh looks in site-functions under /usr/local, and in vendor-completions under /usr.
zsh_folder = get_option('prefix') == '/usr' ? 'vendor-completions' : 'site-functions'
install_data('completions/_ismr', 'completions/_ismrd',
  install_dir: get_option('datadir') / 'zsh' / zsh_folder)
