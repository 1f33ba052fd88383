from simgen.benchmarks.perception import curves


def test_the_first_steps_loss_does_not_flatten_the_curve():
    losses = [(20, 30.0), *((step, 3 - step / 1000) for step in range(100, 1001, 100))]
    row = {"name": "sim", "steps": 1000, "curves": {"loss": losses, "score": [(1000, 35.0)]}}

    loss, score = curves.figure({"metric": "car AP", "rows": [row]}).axes

    bottom, top = loss.get_ylim()
    assert 1.9 < bottom < 2 and 2.9 < top < 3
    assert score.lines[0].get_xydata().tolist() == [[1000, 35]]
