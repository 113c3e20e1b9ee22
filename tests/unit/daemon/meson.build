unit_tests += [['storage', files('storage.c'), [daemon_parts]]]
unit_tests += [['activity', files('activity.c'), [daemon_parts]]]
unit_tests += [['thread_share', files('thread_share.c'), [daemon_parts]]]
unit_tests += [['right_of_way', files('right_of_way.c'), [daemon_parts]]]
