"""The system programs that some tests need."""

import shutil
import subprocess

import pytest

needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")


def compiled(source, program, *flags):
    """The policy of a C file, which must compile without a warning or a library."""
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", *flags, source, "-o", program], check=True
    )
    return f"exec:'{program}'"
