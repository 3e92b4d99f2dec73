"""Series of reports: the periods that they cover, and reading them from files and from pandas."""
