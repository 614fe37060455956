"""The package works where it cannot keep its compiled code."""

import os
import subprocess
import sys

PROGRAM = """
from sbmlstoch.native.kernels import kernel

@kernel
def doubled(number):
    return 2 * number

print(doubled(21))
"""


def test_kernel_runs_where_no_cache_folder_can_be_made(tmp_path):
    # A file in the folder's place stops even the superuser, whom permissions do not.
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "program.py").write_text(PROGRAM)
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    done = subprocess.run(
        [sys.executable, "program.py"],
        cwd=tmp_path,
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.stderr) == ("42\n", "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["__pycache__", "program.py"]
