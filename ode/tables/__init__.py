"""A scenario as numbers. Solvers and engines read these tables, and know no compartment by name."""
