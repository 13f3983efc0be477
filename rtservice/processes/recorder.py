"""The recorder process: the stream goes to disk, and any failure is told."""

import os
import shutil
import threading
import time
from pathlib import Path

from hardware_adapters.stream import Block, DeviceEvent
from hardware_adapters.transport.subscriber import Subscriber
from hardware_adapters.transport.wire import End, Subscribe, Welcome
from rtservice.processes.board import Board, Post
from rtservice.processes.plan import Plan
from rtservice.store.signal_file import SignalWriter, describe, is_ours, saved_samples

BATCH_S = 0.02
SYNC_S, STALLED_S = 0.5, 5.0
RESERVE_BYTES = 32 << 20
"""The signal stops short of filling the disk, so that the journal can still say what happened."""


def run(plan: Plan, board: Board) -> None:
    folder, post = plan.journal_folder, board.recorder
    subscriber = Subscriber(plan.endpoints.stream, Subscribe(saved_samples(folder), BATCH_S))
    syncer, writer = _Syncer(folder), None
    syncer.start()
    while not post.must_end:
        post.beat()
        match subscriber.receive(0.05) or (board.is_cut_off and End()):
            case Welcome(info=info) if writer is None:
                if not is_ours(folder):
                    describe(folder, info, plan.config.subject)
                writer = SignalWriter(folder, info)
            case Block() | DeviceEvent() as item if writer:
                _write(writer, item, folder, post, syncer.problem())
            case End():
                _sync(folder)
                post.done = True
                return


def _write(writer: SignalWriter, item: Block | DeviceEvent, folder: Path, post: Post, problem: str) -> None:
    if isinstance(item, DeviceEvent):
        writer.write(item)
    elif shutil.disk_usage(folder).free < RESERVE_BYTES + item.counts.nbytes:
        post.problem = "the disk is full"
    else:
        writer.write(item)
        post.reach(item.stop_sample)
        post.problem = problem


class _Syncer(threading.Thread):
    """Pushes the signal and the journals through to the disk, off the thread that receives."""

    def __init__(self, folder: Path) -> None:
        super().__init__(daemon=True)
        self._folder, self._synced_s, self._failure = folder, time.perf_counter(), ""

    def problem(self) -> str:
        return self._failure or (
            "the disk has stalled" if time.perf_counter() - self._synced_s > STALLED_S else ""
        )

    def run(self) -> None:
        while True:
            time.sleep(SYNC_S)
            try:
                _sync(self._folder)
                self._synced_s, self._failure = time.perf_counter(), ""
            except OSError as error:
                self._failure = f"the disk failed ({error.strerror})"


def _sync(folder: Path) -> None:
    for path in (*folder.glob("*.i16"), *folder.glob("*.journal")):
        with path.open("ab") as file:
            os.fsync(file.fileno())
