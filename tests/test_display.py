from sbmlstoch.display import Bullets, Heading, Table, as_html, as_text


def test_wide_table_is_folded_and_loses_nothing():
    columns = ["time", *(f"species_{i}" for i in range(30))]
    text = as_text([Table(columns, [[0.5, *range(1000, 1030)]])])
    assert max(map(len, text.splitlines())) <= 80
    assert all(str(number) in text for number in range(1000, 1030))
    assert text.count("time") == text.count("0.5") > 1


def test_long_cell_wraps_within_its_column():
    text = as_text([Table(["id", "law"], [["r1", "k*A + " * 60 + "end"]])])
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("k*A") == 60


def test_text_stays_text():
    name = "<b>\x1b[2J"
    blocks = [name, Heading(name), Bullets([name]), Table([name], [[name]])]
    assert "\x1b" not in as_text(blocks)
    assert as_html(blocks).count("&lt;b&gt;") == 5
