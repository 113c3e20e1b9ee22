unit_tests += [['text', files('whole_text.c'), []]]
