"""Starts the real command, and talks to it as a user would."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import psutil

RTSERVICE = [sys.executable, "-m", "rtservice"]
PATIENCE_S = 120


def until(found, patience_s=PATIENCE_S):
    """The first true value of found(). A service that is restarting may refuse to connect meanwhile."""
    deadline_s = time.monotonic() + patience_s
    while time.monotonic() < deadline_s:
        with contextlib.suppress(httpx.HTTPError):
            if value := found():
                return value
        time.sleep(0.05)
    raise AssertionError(f"still not so after {patience_s} s")


class Command:
    """A running `rtservice ARGUMENTS`, in a process group of its own that is gone afterwards."""

    def __init__(self, *arguments, prefix=()):
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        self._log = self.folder / "log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, *RTSERVICE, *map(str, arguments)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
                env=os.environ | {"TMPDIR": self._folder.name},
            )

    @property
    def output(self):
        return self._log.read_text()

    def says(self, pattern):
        def said():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, self.output
            return match

        return until(said)

    def signal_all(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def interrupt(self, patience_s=PATIENCE_S):
        """Ctrl-C, which a terminal sends to the whole group. Returns the exit code."""
        self.signal_all(signal.SIGINT)
        return self.process.wait(patience_s)

    def survivors(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, ProcessLookupError):
                if os.getpgid(process.pid) == self.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def __enter__(self):
        return self

    def __exit__(self, kind=None, *_):
        self.signal_all(signal.SIGKILL)
        self.process.communicate()
        if kind or "PYTEST_CURRENT_TEST" in os.environ:
            print(self.output)
        self._folder.cleanup()


class Service(Command):
    """`demo`, `run` or `replay`, once it has printed its address."""

    def __init__(self, *arguments, port=0, prefix=()):
        super().__init__(*arguments, "--port", port, "--no-browser", prefix=prefix)
        self.http = httpx.Client(timeout=30, trust_env=False)

    def __enter__(self):
        try:
            self.address, self.url, self.token = self.says(r"((http://\S+)/#token=(\S+))").groups()
        except BaseException:
            self.__exit__(BaseException)
            raise
        self.http.base_url, self.http.headers["authorization"] = self.url, f"Bearer {self.token}"
        return self

    def __exit__(self, *failure):
        self.http.close()
        super().__exit__(*failure)

    def get(self, route, **query):
        return self.http.get(f"/api/{route}", params=query).raise_for_status().json()

    def post(self, route, **body):
        return self.http.post(f"/api/{route}", json=body)

    def state_when(self, holds):
        return until(lambda: holds(state := self.get("state")) and state)

    def processes(self):
        return {process["role"]: process for process in self.http.get("/api/health").json()["processes"]}

    def arm(self):
        """It is refused while a fault lasts, and a loaded machine makes faults."""

        def armed():
            fingerprint = self.get("stimulation")["fingerprint"]
            return self.post("stimulation/arm", operator="A. Tester", fingerprint=fingerprint).is_success

        until(armed)
