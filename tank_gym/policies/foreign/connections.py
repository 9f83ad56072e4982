"""The two ways to a controller: a program's standard input and output, and a port on this machine."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence

from tank_gym import workers
from tank_gym.errors import PolicyFailure

_HOST = "127.0.0.1"
_CHUNK = 1 << 16  # bytes, and the longest answer
_LAST_WORDS = 400  # bytes of standard error
_POLLS = 200  # looks for an answer, of about a µs each, before sleeping
_GRACE = 2.0  # seconds in which a controller may end by itself
_TICK = 0.05  # seconds between looks at the deadline

_open: set["Connection"] = set()


def _stop_all() -> None:
    for connection in list(_open):
        connection.abort()


workers.before_exit.append(_stop_all)


class Connection:
    """Reads and writes block, which is fastest and works everywhere. A thread breaks them off at the deadline."""

    def __init__(self) -> None:
        self.timed_out, self._deadline, self._unread = False, float("inf"), b""
        _open.add(self)
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while self in _open:
            if time.monotonic() > self._deadline:
                self.timed_out = True
                return self.abort()
            time.sleep(_TICK)

    def ask(self, question: bytes, seconds: float) -> bytes:
        """The next line that is not blank, or what there is of it if the other side has ended."""
        self._deadline = time.monotonic() + seconds
        with contextlib.suppress(OSError):  # it may have said why before it ended
            self._write(question)
        with contextlib.suppress(OSError):
            while b"\n" not in self._unread and len(self._unread) < _CHUNK and (more := self._read()):
                self._unread = (self._unread + more).lstrip()
        self._deadline = float("inf")
        line, _, rest = self._unread.partition(b"\n")
        self._unread = rest.lstrip()
        return line

    def finish(self) -> bytes:
        """Tell the controller that the play is over, and return what it wrote unasked."""
        self._deadline = time.monotonic() + _GRACE
        with contextlib.suppress(OSError):
            self._end_input()
            while len(self._unread) < _CHUNK and (more := self._read()):
                self._unread += more
        return self._unread

    def close(self) -> None:
        self.abort()
        _open.discard(self)

    def farewell(self) -> str:
        """How it ended."""
        raise NotImplementedError

    def last_words(self) -> str:
        return ""

    def abort(self) -> None:
        raise NotImplementedError

    def _write(self, text: bytes) -> None:
        raise NotImplementedError

    def _read(self) -> bytes:
        raise NotImplementedError

    def _end_input(self) -> None:
        raise NotImplementedError


class Program(Connection):
    """It runs without a shell, in a process group of its own, so that whatever it starts can be stopped with it."""

    def __init__(self, command: Sequence[str] | str) -> None:
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True)
        except OSError as error:
            raise PolicyFailure(f"it cannot be started ({error.strerror}). Check that it is a program.") from None
        assert self._process.stdin and self._process.stdout
        self._input, self._output, self._errors = self._process.stdin, self._process.stdout, b""
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        super().__init__()

    def _listen(self) -> None:
        assert self._process.stderr
        with self._process.stderr as stream:
            while text := stream.read(_CHUNK):
                self._errors = (self._errors + text)[-_LAST_WORDS:]
                with contextlib.suppress(OSError, ValueError):
                    sys.stderr.write(text.decode(errors="replace"))

    def _write(self, text: bytes) -> None:
        while text:
            text = text[self._input.write(text) :]

    def _read(self) -> bytes:
        if hasattr(select, "poll"):  # a quick answer comes sooner than this thread would wake
            output = select.poll()  # select() refuses a file whose number is over 1023
            output.register(self._output, select.POLLIN)
            for _ in range(_POLLS):
                if output.poll(0):
                    break
        return self._output.read(_CHUNK)

    def _end_input(self) -> None:
        self._input.close()

    def farewell(self) -> str:
        try:
            return f"it ended with exit code {self._process.wait(_GRACE)}."
        except subprocess.TimeoutExpired:
            return "it closed its output."

    def last_words(self) -> str:
        self._listener.join(_GRACE)
        return " ".join(self._errors.decode(errors="replace").split())

    def abort(self) -> None:
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(self._process.pid)], capture_output=True)
        else:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        super().close()
        self._process.wait()
        self._input.close()
        self._output.close()


class Port(Connection):
    """It takes one connection, from this machine alone, and then stops listening."""

    def __init__(self, port: int, seconds: float) -> None:
        try:
            server = socket.create_server((_HOST, port), backlog=1)
        except OSError as error:
            raise PolicyFailure(
                f"its port cannot be opened ({os.strerror(error.errno or 0)}). Choose another."
            ) from None
        with server:
            print(f"Waiting up to {seconds:g} s for a controller on {_HOST}:{port}.", file=sys.stderr, flush=True)
            self._socket = _accepted(server, seconds)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__()

    def _write(self, text: bytes) -> None:
        self._socket.sendall(text)

    def _read(self) -> bytes:
        return self._socket.recv(_CHUNK)

    def _end_input(self) -> None:
        self._socket.shutdown(socket.SHUT_WR)

    def farewell(self) -> str:
        return "it closed the connection."

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        super().close()
        self._socket.close()


def _accepted(server: socket.socket, seconds: float) -> socket.socket:
    deadline = time.monotonic() + seconds
    server.settimeout(_TICK)  # on Windows, Ctrl-C acts only between two waits
    while time.monotonic() < deadline:
        with contextlib.suppress(TimeoutError):
            return server.accept()[0]
    raise PolicyFailure(f"nothing connected within {seconds:g} s. Raise the time limit.")
