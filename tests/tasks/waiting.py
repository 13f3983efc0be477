import time


def wait_until(condition, timeout_s=30):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.01)
    return result


def collect(link, count):
    events = []
    wait_until(lambda: events.extend(link.poll(0.05)) or len(events) >= count)
    return events
