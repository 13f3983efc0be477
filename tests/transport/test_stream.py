import itertools
import time

import msgpack
import numpy as np
import pytest
import zmq

from hardware_adapters.arrival import PromptArrival
from hardware_adapters.stream import AdapterError, Block, Channel, DeviceEvent, SourceHealth, StreamInfo
from hardware_adapters.transport.endpoint import Endpoint, create_key_file, new_key, read_key_file
from hardware_adapters.transport.publisher import Publisher
from hardware_adapters.transport.subscriber import Subscriber
from hardware_adapters.transport.wire import CODEC, Arrival, End, Subscribe, Welcome

INFO = StreamInfo(30000.0, tuple(Channel(f"A{index}", 0.25) for index in range(64)))
SIGNAL = np.random.default_rng(0).integers(-999, 999, (300_000, 64), np.int16)


def block(first, stop):
    return Block(first, SIGNAL[first:stop], 1.0)


def items_until(kind, subscriber, publisher):
    items, deadline_s = [], time.monotonic() + 60
    while not (items and isinstance(items[-1], kind)):
        assert time.monotonic() < deadline_s
        publisher.serve(SourceHealth())
        if (item := subscriber.receive(0.005)) is not None:
            items.append(item)
    return items


def signal_of(items):
    return np.concatenate([item.counts for item in items if isinstance(item, Block)])


@pytest.fixture
def endpoint(unused_port):
    return Endpoint(f"tcp://127.0.0.1:{unused_port}")


@pytest.fixture
def publisher(endpoint):
    publisher = Publisher(endpoint, INFO)
    yield publisher
    publisher.close()


def test_a_late_reader_gets_everything_from_its_sample_in_order(endpoint, publisher):
    for item in (block(0, 30), block(30, 60), DeviceEvent(70, 1), block(60, 90), block(120, 150), End()):
        publisher.publish(item)
    items = items_until(End, Subscriber(endpoint, Subscribe(from_sample=45)), publisher)
    assert items[0].info == INFO
    told = [(item.first_sample, item.stop_sample) if isinstance(item, Block) else item for item in items[1:]]
    assert [item for item in told if not isinstance(item, SourceHealth)] == [
        (45, 60),
        DeviceEvent(70, 1),
        (60, 90),
        (120, 150),
        End(),
    ]
    assert np.array_equal(signal_of(items), np.r_[SIGNAL[45:90], SIGNAL[120:150]])


def test_a_stalled_reader_holds_up_nobody_and_loses_nothing(endpoint, publisher):
    stalled = Subscriber(endpoint, Subscribe(from_sample=0))
    items_until(Welcome, stalled, publisher)
    for first in range(0, len(SIGNAL), 30):
        publisher.publish(block(first, first + 30))
    publisher.publish(End())
    assert np.array_equal(signal_of(items_until(End, stalled, publisher)), SIGNAL)


def test_what_the_history_no_longer_holds_is_a_gap(endpoint):
    publisher = Publisher(endpoint, INFO, history_s=0.01)
    for first in range(0, 3000, 30):
        publisher.publish(block(first, first + 30))
    assert items_until(Block, Subscriber(endpoint, Subscribe(0)), publisher)[-1].first_sample == 2700
    publisher.close()


def test_a_reader_of_the_clock_gets_no_signal(endpoint, publisher):
    publisher.publish(block(0, 30))
    reader = Subscriber(endpoint, Subscribe(0, with_signal=False))
    assert items_until(Arrival, reader, publisher)[-1] == Arrival(30, 1.0)


def test_only_the_holder_of_the_key_is_served(unused_port, tmp_path):
    create_key_file(tmp_path / "key")
    address = f"tcp://127.0.0.1:{unused_port}"
    keyed = Endpoint(address, read_key_file(tmp_path / "key"))
    publisher = Publisher(keyed, INFO)
    others = [Subscriber(Endpoint(address, key), Subscribe(0)) for key in (None, new_key())]
    assert [other.receive() for other in others] == [None, None]
    friend = Subscriber(keyed, Subscribe(0))
    for _ in range(3):
        items_until(SourceHealth, friend, publisher)
    assert [other.receive() for other in others] == [None, None]
    assert (tmp_path / "key").stat().st_mode & 0o077 == 0
    publisher.close()


def test_an_address_off_loopback_is_refused_without_a_key():
    with pytest.raises(AdapterError, match="needs a key"):
        Endpoint("tcp://acquisition.invalid:5600")


def test_a_port_in_use_is_named(endpoint, publisher):
    with pytest.raises(AdapterError, match="already in use"):
        Publisher(endpoint, INFO)


def test_malformed_subscriptions_do_not_disturb_the_publisher(endpoint, publisher):
    stranger = endpoint.connect(zmq.DEALER)
    for frame in (b"", b"\xc1", CODEC.pack(End()), CODEC.pack(Subscribe("x", None)), msgpack.packb((9, 0))):
        stranger.send(frame)
    publisher.publish(block(0, 30))
    assert len(items_until(Block, Subscriber(endpoint, Subscribe(0)), publisher)[-1].counts) == 30
    assert not stranger.poll(0)


def test_malformed_messages_are_counted_and_passed_over(endpoint):
    fake, reader = endpoint.bind(zmq.ROUTER), Subscriber(endpoint, Subscribe(0))
    reader.receive()
    name = fake.recv_multipart()[0]
    good = [msgpack.packb((1, 0, 64, 0.0)), SIGNAL[:30].tobytes()]
    bad = [
        [b"\xc1"],
        [CODEC.pack(Subscribe(0))],
        [CODEC.pack(DeviceEvent("soon"))],
        [good[0], b"odd"],
        [msgpack.packb((2, 0, 64, 0.0)), good[1]],
        [msgpack.packb((1, -5, 64, 0.0)), good[1]],
        [*good, b"more"],
    ]
    for frames in ([CODEC.pack(Welcome(INFO, "a"))], *bad, good):
        fake.send_multipart([name, *frames])
    items = (reader.receive(1) for _ in range(20))
    welcome, last = itertools.islice(filter(None, items), 2)
    assert (welcome.info, reader.malformed) == (INFO, len(bad))
    assert np.array_equal(last.counts, SIGNAL[:30])
    fake.close()


def test_a_backlog_read_at_once_keeps_its_true_age():
    prompt = PromptArrival(30000)
    assert prompt(Block(0, SIGNAL[:30], 5.001)) == 5.001
    ages_s = [5.101 - prompt(Block(30 * n, SIGNAL[:30], 5.101)) for n in range(1, 101)]
    assert ages_s == pytest.approx(np.arange(99, -1, -1) / 1000, abs=1e-4)
