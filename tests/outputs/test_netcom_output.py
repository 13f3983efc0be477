import threading
from contextlib import closing

import pytest

from hardware_adapters.neuralynx.netcom import NetComClient
from hardware_adapters.outputs.urls import output_from_url
from hardware_adapters.stream import AdapterError
from tests.neuralynx.fake_netcom import FakeNetCom
from tests.tasks.waiting import wait_until

pytestmark = pytest.mark.confined
OFF, PULSE = "-SetDigitalIOBit Acq_0 1 2 Off", "-DigitalIOTtlPulse Acq_0 1 2 High"


@pytest.fixture
def server(tmp_path):
    return FakeNetCom(tmp_path)


@pytest.fixture
def output(server):
    url = f"netcom://127.0.0.1?device=Acq_0&port=1&bit=2&pulse_ms=5&library={server.path}"
    with closing(output_from_url(url)) as output:
        output.open()
        yield output


def test_the_bit_starts_and_ends_off(server, output):
    output.raise_line("theta")
    output.close()
    wait_until(lambda: not server.library.AreWeConnected())
    assert server.commands == [OFF, "-SetDigitalIOPulseDuration Acq_0 1 5", PULSE, OFF]


def test_no_pulse_queues_behind_an_unanswered_command(server, output, monkeypatch):
    answered, send = threading.Event(), NetComClient.send_command
    monkeypatch.setattr(NetComClient, "send_command", lambda *call: answered.wait(30) and send(*call))
    output.raise_line("theta")
    output.lower_line()
    with pytest.raises(AdapterError, match="would be late"):
        output.raise_line("theta")
    answered.set()
    output.close()
    wait_until(lambda: not server.library.AreWeConnected())
    assert server.commands[2:] == [PULSE, OFF, OFF]


def test_a_lost_connection_is_reported_by_a_later_call(server, output):
    server.library.DisconnectFromServer()
    output.raise_line("theta")
    with pytest.raises(AdapterError, match="connection is lost"):
        wait_until(output.lower_line)
