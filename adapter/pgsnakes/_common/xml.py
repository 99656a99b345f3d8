"""XML from users' files, which must not define entities: those can fetch other files, or fill the memory."""

from typing import IO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat


def plain_parser() -> expat.XMLParserType:
    """A parser that raises ValueError at a DOCTYPE."""

    def doctype(*_: object) -> None:
        raise ValueError("it has a DOCTYPE, which could define entities")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = doctype
    return parser


def parse_tree(stream: IO[bytes]) -> Element:
    """The root element. Prefixes stay part of the names. Bad XML raises ValueError or ExpatError."""
    parser, builder = plain_parser(), TreeBuilder()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.data
    parser.ParseFile(stream)
    return builder.close()
