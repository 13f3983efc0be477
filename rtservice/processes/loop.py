"""The loop process. It waits for the stream and for nothing else."""

import contextlib
import gc
import math
import statistics
import time
from collections import deque
from typing import Any

import zmq

from hardware_adapters.outputs.output import Output
from hardware_adapters.stream import Block, DeviceEvent, SourceHealth, StreamInfo
from hardware_adapters.transport.subscriber import Subscriber
from hardware_adapters.transport.wire import End, Item, Subscribe, Welcome
from rtservice.loop.driver import Driver
from rtservice.loop.records import MODELS, Ended, LoopJournal, Note, Synced, journalled
from rtservice.loop.setup import Setup
from rtservice.loop.stages import warm_up
from rtservice.processes.batches import LOOP_CODEC, Handover
from rtservice.processes.board import ROLES, Board
from rtservice.processes.faults import faults
from rtservice.processes.messages import ARM_WITHIN_S, ArmCommand, LoopStatus, Watch, offer, waiting
from rtservice.processes.outputs import check_may_drive, opened_output
from rtservice.processes.plan import Plan
from rtservice.processes.stimulator import Stimulator
from rtservice.stimulation.messages import Arm, Decision, Disarm, Fault, dose_used
from task_bridge.events import Event

REPORT_S = 0.04
PROGRESS_S = 0.5
FRESH_FOR_S = 0.05
WATCH_S, MOST_WATCHED = 3.0, 8
QUEUED_BATCHES = 2000
COMMANDS_AT_ONCE = 4
STALE = "stale data"
_POLLIN = int(zmq.POLLIN)


def run(plan: Plan, board: Board) -> None:
    # The output comes first: if the loop before us was killed, its line may still be high.
    with opened_output(plan.config) as output:
        warm_up()
        _LoopProcess(plan, board, output).run()


class _LoopProcess:
    def __init__(self, plan: Plan, board: Board, output: Output | None) -> None:
        self.plan, self.board, self.output, self.post = plan, board, output, board.loop
        self.stream = Subscriber(plan.endpoints.stream, Subscribe(self.post.sample))
        self.commands = plan.endpoints.commands.bind(zmq.PULL)
        self.batches = plan.endpoints.batches.connect(zmq.PUSH, QUEUED_BATCHES)
        self.statuses = plan.endpoints.statuses.connect(zmq.PUB, queue=10)
        self.health = SourceHealth()
        self._welcome: Welcome | None = None
        self._run: _Run | None = None

    def run(self) -> None:
        report_s = 0.0
        while not (self.post.must_end or self.post.done):
            action_s = self._run.next_action_s if self._run else math.inf
            self._wait_until(min(action_s, report_s), exactly=action_s < report_s)
            if item := self.stream.receive():
                self._take(item)
            if self._run:
                self._run.act()
            if (now_s := time.perf_counter()) >= report_s:
                report_s = now_s + REPORT_S
                self.post.beat()
                if self._run:
                    self._run.report(now_s)
        self.batches.close(linger=5000 if self.post.done else 0)

    def _wait_until(self, until_s: float, exactly: bool) -> None:
        """Or until a block or a command comes. Commands stay queued until there is a run to take them."""
        wait_ms = 1000 * (until_s - time.perf_counter())
        if exactly and 0 < wait_ms < 1:
            time.sleep(wait_ms / 1000)  # ZeroMQ counts whole milliseconds
            return
        sockets = [(self.stream.socket, _POLLIN), (self.commands, _POLLIN if self._run else 0)]
        ready = zmq.zmq_poll(sockets, max(0, int(wait_ms) if exactly else math.ceil(wait_ms)))
        if self._run and ready and ready[-1][0] is self.commands:
            for command in waiting(self.commands, LOOP_CODEC, COMMANDS_AT_ONCE):
                self._run.obey(command)

    def _take(self, item: Item) -> None:
        match item:
            case Block() if self._welcome:
                if self._run is None:
                    self._run = _Run(self, self._welcome.info, self.post.sample or item.first_sample)
                self._run.feed(item)
            case DeviceEvent(level=int(level)) if self._run and self._run.stimulator:
                self._run.stimulator.saw_level(item.sample, level)
            case SourceHealth():
                self.health = item
            case Welcome() if item != self._welcome:
                # The recorder may lack the last blocks of an adapter that died, and `verify` could not go
                # past them. So the loop starts afresh, as it does when it has died itself.
                if self._run:
                    self._run.close()
                self._welcome, self._run = item, None
            case End():
                if self._run:
                    self._run.finish()
                self._run, self.post.done = None, True


class _Run:
    """The loop from one start to the next, with its own file of the journal."""

    def __init__(self, process: _LoopProcess, info: StreamInfo, first_sample: int) -> None:
        plan, self._board = process.plan, process.board
        self._process, self._info, self._settings = process, info, plan.config.stimulation
        check_may_drive(plan.config, info.kind)
        self._damage: list[str] = []
        past = journalled(plan.journal_folder, (Event, Decision), self._damage)
        self._journal = LoopJournal(plan.journal_folder)
        self._driver = Driver(Setup.of(plan.config, info), plan.schedule, first_sample, self._journal.write)
        self._driver.resume([entry for entry in past if isinstance(entry[1], Event)])
        self._name = time.perf_counter()
        self._stops, self._arm_at_s = self._board.stops, None if past else plan.arm_at_s
        self._faults: dict[str, str] = {}
        self._watched: dict[int, float] = {}
        self._costs_s: deque[float] = deque(maxlen=101)
        self._stale_s, self._progress_s = math.inf, 0.0
        self.stimulator = None
        if self._settings and process.output:
            self.stimulator = Stimulator(self._settings, info, process.output, self._driver, self._forbidden)
            self._driver.apply(dose_used([message for _, message in past if isinstance(message, Decision)]))
        self._process.post.problem = ""
        # Nothing made so far is garbage, and a collection that looks through it all would delay a block.
        gc.freeze()

    @property
    def next_action_s(self) -> float:
        return self.stimulator.next_action_s if self.stimulator else math.inf

    def act(self) -> None:
        if self.stimulator:
            self.stimulator.act()
            self._board.pulses = self.stimulator.pulses

    def feed(self, block: Block) -> None:
        board, start_s, next_sample = self._board, time.perf_counter(), self._driver.loop.next_sample
        if self.stimulator:
            self._heed_stop()
            self._judge_age(block, start_s)
        decisions = self._driver.feed(block)
        if decisions and self.stimulator:
            self.stimulator.schedule(decisions, block)
            self.stimulator.act()
        self._costs_s.append((time.perf_counter() - start_s) / len(block.counts))
        board.lost_samples += block.first_sample - next_sample
        board.samples += len(block.counts)
        board.loop.sample, board.loop.sample_s = block.stop_sample, block.arrival_s

    def obey(self, command: Any) -> None:
        now_s = time.perf_counter()
        match command:
            case ArmCommand() if now_s - command.sent_s < ARM_WITHIN_S:
                self._update_faults(now_s)
                if command.stops == self._stops:
                    self._driver.apply(command.arm)
            case Watch() if 0 <= command.channel < len(self._info.channels):
                self._watched.pop(command.channel, None)
                self._watched[command.channel] = now_s + WATCH_S
            case _ if isinstance(command, (*MODELS, Event, Note, Synced)):
                self._driver.apply(command)

    def report(self, now_s: float) -> None:
        driver, loop = self._driver, self._driver.loop
        self._update_faults(now_s)
        self._arm_the_demo()
        if now_s >= self._progress_s:
            self._progress_s = now_s + PROGRESS_S
            self._journal.write(loop.next_sample, ())
        self._hand_over()
        self._watched = {
            c: until_s for c, until_s in list(self._watched.items())[-MOST_WATCHED:] if until_s > now_s
        }
        status = LoopStatus(
            loop.next_sample,
            1000 * self._info.rate_hz * statistics.median(self._costs_s or [0]),
            self._process.health,
            driver.intervals.open,
            loop.controller.status(loop.next_sample) if loop.controller else None,
            self._faults,
            {channel: loop.spike_path.recent_uv(channel) for channel in self._watched if loop.spike_path},
        )
        offer(self._process.statuses, LOOP_CODEC.pack(status))

    def finish(self) -> None:
        self._driver.finish()
        self._driver.apply(Ended())
        self.close()

    def close(self) -> None:
        self._hand_over()
        self._journal.close()
        if self._process.output:
            with contextlib.suppress(Exception):
                self._process.output.lower_line()

    def _hand_over(self) -> None:
        offer(self._process.batches, LOOP_CODEC.pack(Handover(self._name, self._driver.take_batch())))

    def _forbidden(self) -> str | None:
        """The last look before a pulse."""
        self._heed_stop()
        return "the journal cannot be written" if self._journal.problem else None

    def _heed_stop(self) -> None:
        if self._stops != self._board.stops:
            self._stops, self._arm_at_s = self._board.stops, None
            restarting = [role for role in ROLES if self._board.post(role).is_restarting]
            self._driver.apply(Disarm(f"the {restarting[0]} process ended" if restarting else "stopped"))

    def _judge_age(self, block: Block, now_s: float) -> None:
        assert self._settings
        age_s = now_s - block.arrival_s + self._info.delay_s + len(block.counts) / self._info.rate_hz
        if 1000 * age_s > self._settings.max_data_age_ms:
            if self._stale_s == math.inf:
                self._driver.apply(Fault(STALE, active=True, disarms=False))
            self._stale_s = now_s
        elif now_s - self._stale_s > FRESH_FOR_S:
            self._stale_s = math.inf
            self._driver.apply(Fault(STALE, active=False, disarms=False))

    def _update_faults(self, now_s: float) -> None:
        found = faults(self._board, now_s, self._info.rate_hz)
        if self._journal.problem:
            found["journal"] = f"the journal cannot be written ({self._journal.problem})"
        if self._damage:
            found["dose"] = f"the dose used so far is unknown, since {self._damage[0]}"
        if self.stimulator:
            self._heed_stop()
            self.stimulator.check_loopback()
            found |= {"output": self.stimulator.problem} if self.stimulator.problem else {}
        # Of a fault's changing descriptions, the first is kept: the gate knows the fault by it.
        found |= {name: self._faults[name] for name in found.keys() & self._faults.keys()}
        for name in sorted(found.keys() ^ self._faults.keys()):
            self._driver.apply(
                Fault(found.get(name) or self._faults[name], active=name in found, disarms=True)
            )
        self._faults = found

    def _arm_the_demo(self) -> None:
        loop = self._driver.loop
        due = self._arm_at_s is not None and loop.next_sample >= self._arm_at_s * self._info.rate_hz
        if due and loop.controller and not self._faults:
            self._arm_at_s = None
            self._driver.apply(Arm("the demo", loop.controller.fingerprint))
