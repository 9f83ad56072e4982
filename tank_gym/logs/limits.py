"""The limits on the size of a log, and the errors for passing them."""

from tank_gym.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 200_000_000  # of a workbook or a MATLAB file, which are compressed
MIN_ROWS = 20
MAX_ROWS = 200_000
MAX_COLUMNS = 1000
HEAD_ROWS = 1000  # the data must start within this many rows


def too_many_rows() -> InputError:
    return InputError(f"has over {MAX_ROWS:,} rows. Keep a part of the log, or every tenth row.")


def too_large_unpacked() -> InputError:
    megabytes = MAX_UNPACKED_BYTES / 1e6
    return InputError(f"unpacks to over {megabytes:g} MB. Save the log's columns in a file of their own.")
