"""Settings of closed-loop stimulation. The limits and the pulse come from the site, and have no defaults."""

from typing import Self

from pydantic import Field, model_validator

from rtservice.settings import Settings
from rtservice.stimulation.rule_settings import (
    PhaseRuleSettings,
    PythonRuleSettings,
    RandomRuleSettings,
    RuleSettings,
)


class Pulse(Settings):
    """What the site has programmed its stimulator to deliver on each trigger."""

    current_ua: float = Field(gt=0)
    """The amplitude of one phase."""
    phase_us: float = Field(gt=0)
    """The width of one phase."""
    contact_area_mm2: float = Field(gt=0)
    """The surface of the smallest contact that carries it."""
    train_ms: float = Field(gt=0, le=60_000)
    """From the start of the first phase to the end of the last."""

    @property
    def charge_nc(self) -> float:
        return self.current_ua * self.phase_us / 1000

    @property
    def charge_density_uc_cm2(self) -> float:
        return self.charge_nc / self.contact_area_mm2 / 10

    @model_validator(mode="after")
    def _holds_a_phase(self) -> Self:
        if self.phase_us > 1000 * self.train_ms:
            raise ValueError(f"a train of {self.train_ms:g} ms cannot hold a phase of {self.phase_us:g} µs")
        return self


class Limits(Settings):
    """From the site's approved protocol."""

    min_interval_ms: float = Field(gt=0, le=1e8)
    """From the end of one train to the start of the next."""
    max_in_window: int = Field(gt=0)
    """The most triggers in any stretch of `window_s`."""
    window_s: float = Field(gt=0, le=1e6)
    """The length of that stretch."""
    max_total: int = Field(gt=0)
    """The most triggers in the recording."""
    max_charge_nc: float = Field(gt=0)
    """For each phase."""
    max_charge_density_uc_cm2: float = Field(gt=0)
    """For each phase."""


class Sham(Settings):
    """In a sham trial everything is decided and recorded, and no pulse is sent."""

    trials: int = Field(ge=1)
    """How many trials of each run of `in_every` are sham."""
    in_every: int = Field(ge=1, le=1000)
    """The length of those runs."""
    seed: int
    """Fixes which they are."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.trials > self.in_every:
            raise ValueError(f"there cannot be {self.trials} sham trials in every {self.in_every}")
        return self


class StimulationSettings(Settings):
    rules: tuple[RuleSettings, ...] = Field(min_length=1)
    """Where two ask at the same sample, the first has the way."""
    limits: Limits
    pulse: Pulse
    sham: Sham | None = None
    output: str = "log:"
    """The URL of the output that triggers the stimulator."""
    output_latency_ms: float = Field(0.0, ge=0, le=100)
    """From sending a trigger to the start of the stimulation."""
    pulse_width_ms: float = Field(1.0, gt=0, le=1000)
    """How long the TTL line is high."""
    max_late_ms: float = Field(5.0, gt=0, le=100)
    """A trigger that would land later than this after it was due is dropped."""
    max_data_age_ms: float = Field(50.0, gt=0, le=1000)
    """Older signal is stale, and nothing is triggered on it."""
    blank_ms: float = Field(50.0, gt=0, le=70_000)
    """How long the signal is withheld from the start of a train. It must outlast the artifact."""
    settle_ms: float = Field(30.0, ge=0, le=60_000)
    """For this long after blanking, no spike counts and no trigger passes."""
    loopback_bit: int | None = Field(None, ge=0, le=31)
    """The bit of the amplifier's digital input to which the trigger is wired back."""
    bench_test: bool = False
    """Lets a replayed or simulated source drive a real output. Never set it with a patient connected."""

    @model_validator(mode="after")
    def _within_ceilings(self) -> Self:
        pulse, limits = self.pulse, self.limits
        if pulse.charge_nc > limits.max_charge_nc:
            raise ValueError(
                f"the pulse carries {pulse.charge_nc:g} nC a phase,"
                f" over max_charge_nc ({limits.max_charge_nc:g})"
            )
        if pulse.charge_density_uc_cm2 > limits.max_charge_density_uc_cm2:
            raise ValueError(
                f"the pulse carries {pulse.charge_density_uc_cm2:g} µC/cm² a phase,"
                f" over max_charge_density_uc_cm2 ({limits.max_charge_density_uc_cm2:g})"
            )
        if self.blank_ms <= pulse.train_ms:
            raise ValueError(
                f"blank_ms ({self.blank_ms:g}) must be longer than train_ms ({pulse.train_ms:g})"
            )
        if self.pulse_width_ms >= pulse.train_ms + limits.min_interval_ms:
            raise ValueError(
                "pulse_width_ms is so long that the line would still be high at the next trigger"
            )
        return self

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = [rule.name for rule in self.rules]
        others = [rule.name for rule in self.rules if rule.kind != "random"]
        for rule in self.rules:
            if names.count(rule.name) > 1:
                raise ValueError(f"two rules are named {rule.name!r}")
            if isinstance(rule, RandomRuleSettings) and rule.matches not in (None, *others):
                raise ValueError(f"rule {rule.name!r} matches {rule.matches!r}, which is not among {others}")
        return self


def phase_channels(settings: StimulationSettings) -> tuple[str, ...]:
    """The wires whose theta the rules need."""
    names = [rule.channel for rule in settings.rules if isinstance(rule, PhaseRuleSettings)]
    names += [
        name for rule in settings.rules if isinstance(rule, PythonRuleSettings) for name in rule.channels
    ]
    return tuple(dict.fromkeys(names))


def is_log(output: str) -> bool:
    """Whether this URL names the output that drives nothing."""
    return output.strip().lower().partition(":")[0] == "log"
