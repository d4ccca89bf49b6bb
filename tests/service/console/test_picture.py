from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcdiag.core.problems import InputError
from plcdiag.core.tags import Tags
from plcdiag.service.config.files import PlantFiles
from plcdiag.service.config.loader import load_plant
from plcdiag.service.console import svg_rules
from plcdiag.service.console.picture import MOST_BYTES, MOST_DEPTH, MOST_ELEMENTS, check_picture, read_picture

TAGS = Tags.named(["flow", "valve"])
OPENING = (
    '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" viewBox="0 0 9 9">'
)


def svg(body):
    return f"{OPENING}\n{body}</svg>".encode()


def shapes(shape):
    yield shape
    for child in shape.children:
        if not isinstance(child, str):
            yield from shapes(child)


def drawn(body):
    return [(shape.name, shape.attributes) for shape in shapes(read_picture(svg(body), TAGS).root)][1:]


def test_the_geothermal_picture_is_clean_and_shows_every_part_that_can_fail():
    plant = load_plant(PlantFiles.read(files("plcdiag.service") / "templates" / "geothermal"))
    picture = read_picture(plant.files.get("overview.svg"), plant.tags)
    assert picture.warnings == []
    assert picture.themed
    attributes = [shape.attributes for shape in shapes(picture.root)]
    [unit] = plant.rules.units
    parts = {row.component for row in unit.faults} | {tag.component for tag in plant.tags if tag.component}
    assert parts <= {each.get("data-component") for each in attributes}
    assert {each["data-symptom"] for each in attributes if "data-symptom" in each} <= {
        symptom.name for symptom in unit.symptoms
    }


@pytest.mark.parametrize(
    "element",
    [
        "<script>alert(1)</script>",
        "<foreignObject><p>text</p></foreignObject>",
        '<image href="photo.png"/>',
        '<set attributeName="href" to="javascript:alert(1)"/>',
        '<animate attributeName="x"/>',
        "<filter><feImage/></filter>",
        '<use href="other.svg#part"/>',
    ],
)
def test_what_could_run_or_fetch_is_left_out_with_its_line(element):
    assert drawn(f"{element}<rect/>") == [("rect", {})]
    [problem] = check_picture(svg(element), TAGS)
    assert (problem.file, problem.row, problem.severity) == ("overview.svg", 2, "warning")


@pytest.mark.parametrize(
    "attribute",
    [
        'onclick="alert(1)"',
        'ONLOAD="alert(1)"',
        'fill="url(other.svg#paint)"',
        'fill="URL(//localhost/paint)"',
        r'fill="\75rl(other.svg)"',
        'fill="url/**/(other.svg)"',
        'fill="rgb(0 0 0) url(other.svg)"',
        'style="fill: url(other.svg); position: fixed; background: red"',
        'style="fill: var(--high)"',
        'href="javascript:alert(1)" xlink:href="javascript:alert(1)"',
        'class="outage banner" id="tag-names" tabindex="0" data-key="x" data-state="good"',
    ],
)
def test_attributes_that_could_run_fetch_or_pose_as_the_console_are_left_out(attribute):
    assert drawn(f'<rect width="3" {attribute}/>') == [("rect", {"width": "3"})]


def test_a_link_keeps_its_drawing_and_loses_its_target():
    assert drawn('<a href="javascript:alert(1)"><rect/></a>') == [("g", {}), ("rect", {})]


def test_markup_in_text_stays_text():
    [text] = read_picture(svg("<text>&lt;b&gt;1 <tspan>2</tspan> 3</text>"), TAGS).root.children
    assert (text.children[0], text.children[1].children, text.children[2]) == ("<b>1 ", ["2"], " 3")


def test_a_file_as_drawing_programs_save_it_keeps_its_look():
    data = """<?xml version="1.0" encoding="UTF-16"?>
    <!DOCTYPE svg PUBLIC "-//W3C//DTD SVG 1.1//EN" "svg11.dtd">
    <svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"
         xmlns:inkscape="urn:inkscape" width="1in" height="36pt">
      <inkscape:view zoom="2"/><metadata><title>Notes</title></metadata>
      <style>/* exported */ .st0, .st1 { fill: #abc; stroke: red }
        .st1 { stroke: blue } rect { fill: red }</style>
      <linearGradient id="stops"><stop offset="0" style="stop-color:#fff"/></linearGradient>
      <linearGradient id="shine" xlink:href="#stops"/>
      <symbol id="valve" viewBox="0 0 2 2"><path d="M0 0L2 2z" inkscape:label="Valve"/></symbol>
      <rect class="st1" fill="black" style="stroke-width:2;font-family:'DejaVu Sans'"/>
      <circle style="fill:url(#shine)"/>
      <use xlink:href="#valve" x="-5" y="7" width="20" data-component="V1"/>
    </svg>""".encode("utf-16")
    picture = read_picture(data, TAGS)
    assert picture.warnings == []
    assert not picture.themed
    assert [(shape.name, shape.attributes) for shape in shapes(picture.root)] == [
        ("svg", {"viewBox": "0 0 96 48"}),
        ("linearGradient", {"id": "picture-stops"}),
        ("stop", {"offset": "0", "stop-color": "#fff"}),
        ("linearGradient", {"id": "picture-shine"}),
        ("stop", {"offset": "0", "stop-color": "#fff"}),
        ("rect", {"fill": "#abc", "stroke": "blue", "stroke-width": "2", "font-family": "'DejaVu Sans'"}),
        ("circle", {"fill": "url(#picture-shine)"}),
        ("g", {"data-component": "V1", "transform": "translate(-5 7)"}),
        ("svg", {"viewBox": "0 0 2 2", "width": "20"}),
        ("path", {"d": "M0 0L2 2z"}),
    ]


def test_a_misspelt_tag_is_reported_and_stays_bound_so_that_it_shows_no_data():
    picture = read_picture(svg('<text data-tag="flwo">12.3</text><text data-motion="valve"/>'), TAGS)
    assert picture.tags == ["valve"]
    assert picture.root.children[0].attributes == {"data-tag": "flwo"}
    [problem] = picture.warnings
    assert (problem.row, problem.remedy) == (2, "Did you mean 'flow'?")


def test_markers_cannot_be_drawn_with_markers():
    _, path = drawn('<marker id="m"><path marker-mid="url(#n)" clip-path="url(#c)"/></marker>')
    assert path == ("path", {})


def doubling(levels, leaf):
    groups = [f'<g id="g{n + 1}"><use href="#g{n}"/><use href="#g{n}"/></g>' for n in range(levels)]
    return svg(f'<g id="g0">{leaf}</g>{"".join(groups)}')


REFUSED = {
    "empty": (b"", "not well-formed"),
    "unclosed": (svg("<g>"), "not well-formed"),
    "a png": (b"\x89PNG\r\n\x1a\n\0\0", "not well-formed"),
    "html": (b"<html/>", "not an SVG"),
    "no size": (b'<svg width="100%" height="100%"/>', "no size"),
    "odd encoding": (b'<?xml version="1.0" encoding="nonesuch"?><svg/>', "encoding"),
    "entities": (b'<!DOCTYPE svg [<!ENTITY a "aaaa">]>' + svg("&a;"), "entities"),
    "large": (svg(" " * MOST_BYTES), "larger than"),
    "many": (svg("<g/>" * MOST_ELEMENTS), "more than 20,000 elements"),
    "deep": (svg("<g>" * MOST_DEPTH + "</g>" * MOST_DEPTH), "nested"),
    "a copy of itself": (svg('<g id="a"><use href="#a"/></g>'), "nested"),
    "copies of copies": (doubling(16, ""), "more than 20,000 elements"),
    "copies of a long path": (doubling(8, f'<path d="{"M0 0" * 20_000}"/>'), "unfold"),
    "a long style, often": (
        svg(f"<style>.a{{font-family:{'a' * 100_000}}}</style>" + '<g class="a"/>' * 100),
        "unfold",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_file_that_cannot_be_shown_says_why_and_does_not_stop_the_plant(case):
    data, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read_picture(data, TAGS)
    [problem] = check_picture(data, TAGS)
    assert problem.severity == "warning"
    assert "generated overview" in problem.remedy


NAMES = st.sampled_from([*sorted(svg_rules.ELEMENTS), "use", "a", "symbol", "script", "style", "image"])
KEYS = st.sampled_from(["fill", "style", "href", "id", "class", "onload", "x", "d", "data-tag", "data-min"])
VALUES = st.lists(
    st.sampled_from(["url(", "#a", "a", ")", "fill:", ";", " ", "//", "\\", "rgb(", "1", "-", "pipe", "."])
).map("".join)


def element(children):
    def write(name, attributes, inside):
        pairs = "".join(f' {key}="{value}"' for key, value in attributes.items())
        return f"<{name}{pairs}>{''.join(inside)}</{name}>"

    return st.builds(write, NAMES, st.dictionaries(KEYS, VALUES), st.lists(children, max_size=3))


@given(st.recursive(element(st.just("text")), element, max_leaves=8))
def test_whatever_goes_in_only_allowed_drawing_comes_out(body):
    try:
        root = read_picture(svg(body), TAGS).root
    except InputError as error:
        assert "nested" in str(error) or "elements" in str(error)
        return
    for shape in shapes(root):
        assert shape.name in svg_rules.ELEMENTS
        assert not {"style", "href", "onload"} & set(shape.attributes)
        for key in {"fill", "x", "d"} & set(shape.attributes):
            value = shape.attributes[key]
            assert "\\" not in value
            assert "url(" not in value or (value.startswith("url(#picture-") and value.count("(") == 1)
