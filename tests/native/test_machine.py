import subprocess
import sys

CYCLES = """
import gc
from sbmlstoch.native.function import Function

for _ in range(20):
    function = Function()
    function.leave()
    code = function.compile()
    code.cycle = code
    del code
    gc.collect()
"""


def test_code_in_a_reference_cycle_is_freed_without_a_crash():
    subprocess.run([sys.executable, "-c", CYCLES], check=True)
