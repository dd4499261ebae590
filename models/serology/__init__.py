"""From antibody tests to infections: a test's accuracy, and its loss of sensitivity with time."""
