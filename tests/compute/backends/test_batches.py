from hpvar._compute.backends import batches as module
from hpvar._compute.backends import reference
from hpvar._compute.backends.batches import batches


def test_batches_settle_at_a_tenth_of_a_second(monkeypatch):
    clock, taken = [0.0], []
    monkeypatch.setattr(module.time, "perf_counter", lambda: clock[0])
    for batch in batches(range(5, 1_000_000), unit=64, first=100):
        clock[0] += len(batch) * 1e-5
        taken.append(batch)
    assert [trial for batch in taken for trial in batch] == list(range(5, 1_000_000))
    assert max(map(len, taken)) == 9984
    assert len(taken) < 110


def test_a_fixed_cost_does_not_shrink_the_references_batches(monkeypatch):
    clock, sizes = [0.0], []
    monkeypatch.setattr(module.time, "perf_counter", lambda: clock[0])
    for batch in reference._batches(range(4096), dimension=512):
        clock[0] += 0.3
        sizes.append(len(batch))
    assert sizes == [1025, 1025, 1025, 1021]
