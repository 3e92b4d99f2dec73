"""Importing SBML: `document` reads a file, `model` says what it means, and `convert` gives the scenario."""
