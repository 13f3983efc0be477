import re
import tomllib
from pathlib import Path

import pytest

from rtservice.stimulation.settings import StimulationSettings, phase_channels
from task_bridge.errors import InputError
from tests.stimulation.rig import ON_GO, Rig, go, settings_for

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "closed-loop.md"
TEMPLATE = """
from rtservice.stimulation.moment import Request

class Mine:
    def ask(self, moment):
        if moment.events:
            {}
"""


def example(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]


def rule_doing(folder, statement):
    (folder / "mine.py").write_text(TEMPLATE.format(statement))
    return {"kind": "python", "source": f"{folder / 'mine.py'}:Mine"}


def test_the_manuals_settings_load():
    assert phase_channels(
        StimulationSettings.model_validate(tomllib.loads(example("toml"))["stimulation"])
    ) == ("LAH1",)


def test_the_manuals_rule_runs_from_a_module(tmp_path, monkeypatch):
    (tmp_path / "lab_rules.py").write_text(example("python"))
    monkeypatch.syspath_prepend(tmp_path)
    rule = {
        "kind": "python",
        "source": "lab_rules:Together",
        "options": {"first": "LAH1-1", "second": "LAH2-1"},
    }
    spikes = [(3000, 0, 1), (3200, 1, 1), (3500, 0, 1), (3510, 1, 1)]
    (decision,) = Rig(settings_for(rule), spikes=spikes).play(4000).decisions
    assert (decision.outcome, decision.estimate) == ("pulse", {"lag_s": pytest.approx(0.01)})


def test_its_source_counts_in_the_fingerprint(tmp_path):
    rigs = [Rig(settings_for(rule_doing(tmp_path, statement))) for statement in ("pass", "return Request()")]
    assert rigs[0].controller.fingerprint != rigs[1].controller.fingerprint


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit", "SystemExit"),
        ("return True", "must return a Request"),
        ("return Request({'x': 'high'})", "ValueError"),
        ("return Request(due_s=float('nan'))", "finite"),
    ],
)
def test_a_failing_rule_disarms_once_and_stops_a_waiting_pulse(tmp_path, statement, message):
    rig = Rig(settings_for(ON_GO, rule_doing(tmp_path, statement))).play(4000, [go(3000), go(3500)])
    _, change = rig.changes
    assert not change.armed
    assert message in change.reason
    assert rig.reasons == ["", "disarmed"]
    rig.arm()
    assert rig.controller.may_deliver(rig.decisions[0]) == "disarmed"


@pytest.mark.parametrize(("due_s", "reason"), [(1e300, "too far ahead"), (2.0, "late"), (3.1, "")])
def test_it_cannot_schedule_past_what_the_gate_has_seen(tmp_path, due_s, reason):
    rule = rule_doing(tmp_path, f"return Request(due_s={due_s})")
    assert Rig(settings_for(rule)).play(3100, [go(3000)]).reasons == [reason]


@pytest.mark.parametrize("source", ["absent.py:Mine", "no_such_module:Mine", "json:Absent"])
def test_a_rule_that_cannot_load_is_one_clear_line(source):
    with pytest.raises(InputError, match=f"^rule 'python' cannot load {source}: [^\n]+$"):
        Rig(settings_for({"kind": "python", "source": source}))
