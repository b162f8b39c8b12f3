"""The public functions, which ``stoichrisk/__init__.pyi`` lists."""
