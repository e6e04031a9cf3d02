"""An HTML page that needs no other file. It is built as a tree, so text can only ever be text."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from dfn_fenicsx.text import printable

type Content = Element | str

# Makes the lettering of the pictures as large as the page's.
_IMAGE_SCALE = 0.72
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22262b; background: white;
  max-width: 1100px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.6em; line-height: 1.25; margin-bottom: .3em }
h2 { font-size: 1.2em; margin-top: 2em; border-bottom: 1px solid #d5d9de }
img { display: block; max-width: 100%; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .7em; text-align: left; vertical-align: top;
  border-bottom: 1px solid #e6e8eb; print-color-adjust: exact }
th { color: #555b63; font-weight: 600; vertical-align: bottom }
summary { cursor: pointer; margin: .5em 0; color: #1f63a8 }
.wide { overflow-x: auto; margin: 1em 0 }
.number { text-align: right; white-space: nowrap }
.headline { font-size: 1.15em; margin: 0 }
.note { color: #555b63; font-size: .93em }
.warnings { background: #fff6e5; border-left: 4px solid #d9661f; padding: .6em 1em .6em 2em }
.range { position: relative; width: 150px; height: 8px; margin-top: 8px; background: #e6e8eb }
.range div { position: absolute; height: 8px; background: #8fb6dd }
.range .value { width: 2px; height: 14px; top: -3px; margin-left: -1px; background: #22262b }
"""


def tag(name: str, *content: Content, kind: str = "", **attributes: str) -> Element:
    element = Element(name, attributes | ({"class": kind} if kind else {}))
    for part in content:
        if isinstance(part, Element):
            element.append(part)
        elif len(element):
            element[-1].tail = (element[-1].tail or "") + printable(part)
        else:
            element.text = (element.text or "") + printable(part)
    return element


def table(
    head: Sequence[str], rows: Iterable[Sequence[Content]], numbers: range = range(0)
) -> Element:
    """The columns in `numbers` are set flush right. A cell may be a `td` of its own making."""

    def line(name: str, cells: Sequence[Content]) -> Element:
        made = [
            one if isinstance(one, Element) and one.tag == name else tag(name, one) for one in cells
        ]
        for column in numbers:
            made[column].set("class", "number")
        return tag("tr", *made)

    top = [tag("thead", line("th", head))] if head else []
    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", *top, body), kind="wide")


def bullets(texts: Iterable[str], kind: str = "") -> Element:
    return tag("ul", *(tag("li", text) for text in texts), kind=kind)


def note(text: str) -> Element:
    return tag("p", text, kind="note")


def image(file: Path, description: str) -> Element:
    png = file.read_bytes()
    pixels = int.from_bytes(png[16:20])  # Its width, from the header.
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return tag("img", src=source, alt=description, width=str(round(_IMAGE_SCALE * pixels)))


def write_page(file: Path, title: str, body: Iterable[Element], **meta: str) -> None:
    style = Element("style")
    style.text = _STYLE
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        *(
            Element("meta", name=name, content=text)
            for name, text in {"viewport": "width=device-width", **meta}.items()
        ),
        tag("title", title),
        style,
    )
    text = tostring(tag("html", head, tag("body", *body), lang="en"), "unicode", method="html")
    file.write_text(f"<!DOCTYPE html>\n{text}\n", encoding="utf-8")
