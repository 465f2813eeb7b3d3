"""The commands' arguments, and what each command does."""
