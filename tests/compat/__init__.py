"""What tests/system/test_promise_*.py and test_mixed_versions.py need to hold the build under test
against a release. Each comparison takes what it expects from the release itself, and yields a
sentence for each break."""
