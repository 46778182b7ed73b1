from examples import demo


def test_the_demo_reports_speed_and_small_distortion(capsys):
    demo.main(count=40, side=24, m=512)
    rows = [line.replace(",", "").split() for line in capsys.readouterr().out.splitlines()[4:8]]
    assert [row[0] for row in rows] == [
        "sparse-sign",
        "hashed-hadamard",
        "hashed-fourier",
        "gaussian",
    ]
    for row in rows:
        speed, _, lowest, median, highest = map(float, row[2:])
        assert speed > 0
        assert 0.8 < lowest < median < highest < 1.2
