"""The margins of figures, against Matplotlib's own measure of what is drawn."""

import pytest

from validation.report.common.figure import chart


@pytest.mark.parametrize("name", ["a", "W" * 20, "two\nlines"])
@pytest.mark.parametrize("size", [2e-7, 3, 4e6])
def test_nothing_is_drawn_past_the_edge_or_under_the_legend(name, size):
    with chart("bars", "", "Across", "Up") as made:
        for n in range(7):
            made.axes.bar_label(made.axes.barh(f"{name}{n}", size, label=f"series {n}"), padding=3)
        made.axes.set_xlim(0, size)
    figure = made.axes.figure
    drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert 0 <= drawn.x0 < 0.1
    assert 0 <= drawn.y0 < 0.1
    assert width - 0.3 < drawn.x1 <= width
    assert drawn.y1 <= height
    assert made.axes.bbox.y1 <= figure.legends[0].get_window_extent().y0
