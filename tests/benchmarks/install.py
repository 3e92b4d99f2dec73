"""Install the benchmark's peers, in an environment of their own.

python -m tests.benchmarks.install
"""

import subprocess
import venv
from pathlib import Path

HERE = Path(__file__).parent
ENVIRONMENT = HERE.parents[1] / ".peers"
PEER_PYTHON = ENVIRONMENT / "bin" / "python"

if __name__ == "__main__":
    venv.create(ENVIRONMENT, with_pip=True, symlinks=True)
    raise SystemExit(subprocess.call([PEER_PYTHON, "-m", "pip", "install", "-r", HERE / "peers.txt"]))
