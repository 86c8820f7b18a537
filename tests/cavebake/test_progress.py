import itertools

from cavebake.io import progress


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert list(progress.tracked(range(10), "tracing")) == list(range(10))
    shown = capsys.readouterr()
    assert "tracing" in shown.err and "100%" in shown.err
    assert not shown.out


def test_a_log_gets_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(progress.time, "perf_counter", itertools.count(0, 2).__next__)
    assert list(progress.tracked(range(10), "tracing")) == list(range(10))
    assert "tracing: 50%, 10 s left" in capsys.readouterr().err
