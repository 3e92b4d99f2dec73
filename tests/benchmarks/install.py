"""Install the benchmark's peers, and release 0.1.0, in an environment of their own.

python -m tests.benchmarks.install
"""

import subprocess
import venv
from pathlib import Path

HERE = Path(__file__).parent
ENVIRONMENT = HERE.parents[1] / ".peers"
PEER_PYTHON = ENVIRONMENT / "bin" / "python"
RELEASED = "23303a5"

if __name__ == "__main__":
    venv.create(ENVIRONMENT, with_pip=True, symlinks=True)
    packages = ["-r", HERE / "peers.txt", f"git+{HERE.parents[1].as_uri()}@{RELEASED}"]
    raise SystemExit(subprocess.call([PEER_PYTHON, "-m", "pip", "install", *packages]))
