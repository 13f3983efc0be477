import subprocess
import sys

import pytest

from hardware_adapters.live.url import DeviceUrl, names, names_option
from hardware_adapters.names import unique_names
from hardware_adapters.sources import source_from_url
from hardware_adapters.stream import AdapterError


@pytest.mark.parametrize(
    ("url", "adapter"),
    [
        ("blackrock://", "BlackrockSource"),
        ("neuralynx-udp://", "NeuralynxUdpSource"),
        ("netcom://", "NetComSource"),
    ],
)
def test_each_scheme_finds_its_adapter(url, adapter):
    assert type(source_from_url(url + "127.0.0.1")).__name__ == adapter


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("blackrok://127.0.0.1", "Did you mean 'blackrock://'"),
        ("127.0.0.1", "No adapter reads"),
        ("blackrock://127.0.0.1?grop=6", "Did you mean 'group'"),
        ("blackrock://127.0.0.1?group=7", "from 1 to 6"),
        ("blackrock://127.0.0.1?group=5&group=6", "twice"),
        ("blackrock://127.0.0.1:port", "not of the form"),
        ("blackrock://127.0.0.1?channels=1-4,3", "none of them twice"),
        ("blackrock://amplifier.invalid", r"Add \?listen="),
        ("neuralynx-udp://127.0.0.1?channels=0-7&names=LA:4", "8 channels, but 4 names"),
        ("neuralynx-udp://127.0.0.1?microvolts_per_count=nan", "a number from"),
        ("neuralynx-udp://127.0.0.1?invert=maybe", "true or false"),
        ("netcom://127.0.0.1:26100", "its own port"),
    ],
)
def test_a_bad_url_is_refused_before_anything_is_opened(url, message):
    with pytest.raises(AdapterError, match=message):
        source_from_url(url)


def test_names_survive_a_url():
    given = ["LA1", "LA2", "LA3", "mic & sync", "B11", "B12", "x#2", "1", "RA1"]
    option = names_option(given)
    assert option.startswith("LA:3,")
    assert DeviceUrl(f"a://?names={option}", ["names"]).get("names", names) == given


def test_a_made_up_name_never_collides_with_a_given_one():
    assert unique_names(["a", "a", "a#2", "a"], []) == ["a", "a#3", "a#2", "a#4"]


def test_adapters_start_without_heavy_libraries():
    modules = [
        "files",
        "emulation",
        "sources",
        "blackrock.source",
        "neuralynx.udp_source",
        "neuralynx.netcom_source",
    ]
    code = "".join(f"import hardware_adapters.{module}\n" for module in modules)
    code += "import sys; assert not {'numba', 'scipy', 'task_bridge'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
