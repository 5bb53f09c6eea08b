from hpvar._backends import batches as module
from hpvar._backends.batches import batches


def test_batches_settle_at_a_tenth_of_a_second(monkeypatch):
    clock, taken = [0.0], []
    monkeypatch.setattr(module.time, "perf_counter", lambda: clock[0])
    for batch in batches(range(5, 1_000_000), unit=64, first=100):
        clock[0] += len(batch) * 1e-5
        taken.append(batch)
    assert [trial for batch in taken for trial in batch] == list(range(5, 1_000_000))
    assert max(map(len, taken)) == 9984
    assert len(taken) < 110
