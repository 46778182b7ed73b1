"""``python -m bench.embed``, at a size that says nothing about speed."""

import json

from bench import embed, formats


def test_every_format_is_timed_beside_pyarrow(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(formats, "_DISTINCT_LINES", 50)
    flags = "--mib 0.02 --features 16 --dim 8 --repeats 1 --backend reference --no-memory"
    formats.main([*flags.split(), "--json", str(tmp_path / "out.json")])
    results = json.loads((tmp_path / "out.json").read_text())
    assert list(results) == [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    for figures in results.values():
        assert figures["read_ratio"] == figures["read_seconds"] / figures["pyarrow_seconds"]


def test_the_benchmark_reports_every_figure_and_cleans_up(tmp_path, capsys):
    flags = "--gib 0.001 --features 64 --dim 8 --repeats 1 --backend reference"
    embed.main([*flags.split(), "--folder", str(tmp_path), "--json", str(tmp_path / "out.json")])
    figures = json.loads((tmp_path / "out.json").read_text())
    longer = max(figures["read_seconds"], figures["sketch_seconds"])
    assert figures["embed_ratio"] == figures["embed_seconds"] / longer
    assert len(capsys.readouterr().out.splitlines()) == len(figures)
    assert [path.name for path in tmp_path.iterdir()] == ["out.json"]
