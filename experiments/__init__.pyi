from .cli import run_script as run_script
from .study.findings import above as above
from .study.findings import below as below
from .study.findings import near as near
from .study.study import Study as Study
