"""A result in one file. docs/answers.md has the format."""
