"""Agent classes as plain data, which needs no Mesa: what each sets, and the groups that do the same."""
