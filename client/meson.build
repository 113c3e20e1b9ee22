subdir('lib')
subdir('gateway')
subdir('cli')
