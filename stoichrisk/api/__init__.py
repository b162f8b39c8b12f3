"""The verbs that `import stoichrisk` offers. Each takes a scenario and keyword options."""
