"""--exec: hand each finished scene to another program."""

import os
import shlex
import signal
import subprocess
from contextlib import suppress
from dataclasses import dataclass

_STDERR = 2


@dataclass(frozen=True)
class Hook:
    words: tuple[str, ...]
    timeout: int  # seconds; 0 for never

    def run(self, outputs: list[str]) -> str | None:
        """Run it with the outputs as further arguments; return what went wrong, if anything."""
        problem = self._problem([*self.words, *outputs])
        return problem and f"--exec {shlex.join(self.words)}: {problem}, for {' '.join(outputs)}"

    def _problem(self, command: list[str]) -> str | None:
        try:
            # Our stdout is for JSON. In a session of its own, it finishes after Ctrl-C too.
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=_STDERR, start_new_session=True
            )
        except OSError as error:
            return f"failed to start ({error.strerror})"
        try:
            code = process.wait(self.timeout or None)
        except subprocess.TimeoutExpired:
            with suppress(OSError, AttributeError):  # Windows has no groups
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
            return "failed to finish within --timeout"
        how = f"exit code {code}" if code > 0 else f"signal {-code}"
        return f"failed with {how}" if code else None
