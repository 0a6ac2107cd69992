"""The messages that say what long work is doing."""

from queue import Queue

from numerics import progress


def test_it_names_the_work_and_its_step(monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_WAIT", 0.001)
    messages = Queue()
    with progress.heartbeat(messages.put), progress.doing("Solving"):
        for step in progress.track([1, 2], "Refining"):
            while not messages.get(timeout=10).startswith(f"Solving; refining, {step} of 2 ("):
                pass


def test_it_leaves_the_reports_to_an_earlier_listener():
    descriptions = []

    def listener(items, total, description):
        descriptions.append((description, total))
        return items

    with progress.reporting(listener), progress.heartbeat(descriptions.append):
        assert list(progress.track([1, 2], "Refining")) == [1, 2]
    assert descriptions == [("Refining", 2)]
