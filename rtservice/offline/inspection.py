"""What a recording holds, for a program or a person."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from hardware_adapters.recording import RecordedStream, Recording

VERSION = 1
LISTED_GAPS = 10


def contents(recording: Recording) -> dict[str, Any]:
    return {
        "version": VERSION,
        "path": str(recording.path),
        "format": recording.format,
        "streams": [_stream(stream) for stream in recording.streams],
        "events": len(recording.events),
        "warnings": recording.warnings,
    }


def described(recording: Recording) -> Iterator[str]:
    yield f"{recording.path}: {recording.format}, {len(recording.events):,} digital events and comments"
    for stream in map(_stream, recording.streams):
        channels, gaps = stream["channels"], stream["gaps"]
        scales = sorted({f"{channel['microvolts_per_count']:.6g}" for channel in channels})
        yield f"{stream['rate_hz']:.3f} Hz: {stream['samples']:,} samples over {stream['duration_s']:.3f} s"
        yield f"  Channels ({len(channels)}): {', '.join(channel['name'] for channel in channels)}"
        yield f"  Microvolts a count: {', '.join(scales)}"
        shown = [f"{gap['duration_s']:.4g} s at {gap['start_s']:.3f} s" for gap in gaps[:LISTED_GAPS]]
        yield f"  Gaps ({len(gaps)}): {', '.join(shown) or 'none'}{', ...' * (len(gaps) > LISTED_GAPS)}"


def _stream(stream: RecordedStream) -> dict[str, Any]:
    rate_hz = stream.info.rate_hz
    return {
        "rate_hz": rate_hz,
        "samples": stream.samples,
        "start_s": stream.first_sample / rate_hz,
        "duration_s": (stream.stop_sample - stream.first_sample) / rate_hz,
        "gaps": [
            {"start_s": g.first_sample / rate_hz, "duration_s": g.samples / rate_hz} for g in stream.gaps
        ],
        "channels": [asdict(channel) for channel in stream.info.channels],
    }
