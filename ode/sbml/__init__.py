"""Importing SBML: `document` reads a file, `model` says what it means, and `convert` makes a scenario of it."""
