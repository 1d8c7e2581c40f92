"""Passing XMP through, less the properties that describe the old pixels or point into the old file."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from xml.dom import XMLNS_NAMESPACE, minidom
from xml.parsers import expat

from .loss import Loss

MAX_BYTES, MAX_DEPTH = 4 << 20, 64
JPEG_SIGNATURE = b"http://ns.adobe.com/xap/1.0/\0"
PNG_KEYWORD = "XML:com.adobe.xmp"
GAIN_MAP, APPLE_GAIN_MAP = "http://ns.adobe.com/hdr-gain-map/1.0/", "http://ns.apple.com/HDRGainMap/1.0/"
CONTAINER = "http://ns.google.com/photos/1.0/container/"
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_UNREADABLE = (expat.ExpatError, ValueError, LookupError)
_DAMAGED = (Loss("XMP that is damaged or too long"),)
_PANORAMA = "http://ns.google.com/photos/1.0/panorama/"
_CAMERA_RAW = "http://ns.adobe.com/camera-raw-settings/1.0/"  # An editor would apply them a second time.
_STALE = {
    GAIN_MAP: ".*",
    APPLE_GAIN_MAP: ".*",
    "http://ns.apple.com/pixeldatainfo/1.0/": ".*",
    CONTAINER: ".*",
    "http://ns.google.com/photos/1.0/camera/": "(MotionPhoto|MicroVideo).*",
    "http://ns.adobe.com/xmp/note/": "HasExtendedXMP",
    "http://ns.adobe.com/xap/1.0/": "Thumbnails",
    "http://ns.adobe.com/photoshop/1.0/": "ICCProfile|ColorMode",
    "http://ns.adobe.com/exif/1.0/": "Pixel[XY]Dimension|ColorSpace",
    "http://ns.adobe.com/tiff/1.0/": "Orientation|Image(Width|Length)|BitsPerSample|Compression|Photometric.*",
    _CAMERA_RAW: ".*",
}
_PANORAMA_WIDTHS = ("CroppedAreaImageWidthPixels", "FullPanoWidthPixels", "CroppedAreaLeftPixels")
_PANORAMA_HEIGHTS = ("CroppedAreaImageHeightPixels", "FullPanoHeightPixels", "CroppedAreaTopPixels")
_REGIONS = ("Regions", "RegionInfo", "ImageRegion")  # The Metadata Working Group's, Microsoft's and IPTC's.
_REMARKS = (minidom.Comment, minidom.ProcessingInstruction)
_WRAPPER = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>{}<?xpacket end="w"?>'


class Xmp(NamedTuple):
    packet: bytes | None
    is_equirectangular: bool = False
    lost: tuple[Loss, ...] = ()


def read_xmp(packet: bytes) -> Xmp:
    """Damaged XMP never costs the picture."""
    try:
        root = _parse(packet)
    except _UNREADABLE:
        return Xmp(None, lost=_DAMAGED)
    stale = [node for node in _nodes(root) if _is_stale(node, root)]
    lost = (Loss("Camera Raw settings"),) * any(node.namespaceURI == _CAMERA_RAW for node in stale)
    _remove(stale)
    panorama = {name: node.firstChild.data.strip() for name, node in _panorama(root).items()}
    is_round = panorama.get("ProjectionType") in ("equirectangular", "cylindrical")
    shown, whole = (panorama.get(name) for name in _PANORAMA_WIDTHS[:2])
    kept = _serialise(root)
    if len(kept) > MAX_BYTES:  # Escapes and UTF-8 can lengthen it.
        return Xmp(None, lost=_DAMAGED)
    return Xmp(kept, is_round and shown == whole, lost)


def xmp_for_output(packet: bytes | None, width: int, height: int) -> bytes:
    """What `read_xmp` gave, with a panorama's measures scaled to this size."""
    if not packet or _PANORAMA.encode() not in packet:
        return packet or b""
    root = _parse(packet)
    measures = _measures(root)
    for names, size in ((_PANORAMA_WIDTHS, width), (_PANORAMA_HEIGHTS, height)):
        if old_size := measures.get(names[0]):
            _set_measures(root, {name: measures.get(name, 0) * size / old_size for name in names})
    return _serialise(root)


def cropped_xmp(packet: bytes | None, part: tuple[float, ...]) -> tuple[bytes | None, tuple[Loss, ...]]:
    """For the left, top, right and bottom that are kept, as shares; and what no longer holds."""
    if not packet:
        return None, ()
    root = _parse(packet)
    measures = _measures(root)
    for (size, _, start), (low, high) in ((_PANORAMA_WIDTHS, part[::2]), (_PANORAMA_HEIGHTS, part[1::2])):
        if old_size := measures.get(size):
            _set_measures(
                root, {size: old_size * (high - low), start: measures.get(start, 0) + old_size * low}
            )
    regions = [node for node in _nodes(root) if node is not root and node.localName in _REGIONS]
    _remove(regions)
    return _serialise(root), (Loss("the marked faces and regions"),) * bool(regions)


def properties(packet: bytes, namespace: str) -> dict[str, list[str]] | None:
    """Each one's text, or those of its list. None if the packet is damaged."""
    try:
        nodes = [node for node in _nodes(_parse(packet)) if node.namespaceURI == namespace]
    except _UNREADABLE:
        return None
    return {node.localName: [_text(each) for each in _listed(node) or [node]] for node in nodes}


def without(packet: bytes, is_unwanted: Callable[[str, str], bool]) -> bytes:
    """What `read_xmp` gave, less the properties and comments picked by their full name and their text."""
    root = _parse(packet)
    children = (child for element in (root, *root.getElementsByTagName("*")) for child in element.childNodes)
    _remove([child for child in children if isinstance(child, _REMARKS) and is_unwanted("", child.data)])
    named = (node for node in _nodes(root) if node is not root and node.namespaceURI != XMLNS_NAMESPACE)
    _remove([node for node in named if is_unwanted(f"{node.namespaceURI} {node.localName}", _text(node))])
    return _serialise(root)


def with_description(packet: bytes, attributes: str, elements: str = "") -> bytes:
    """What `read_xmp` gave, or nothing, with further properties ahead of its own."""
    added = f'<rdf:Description rdf:about="" {attributes}>{elements}</rdf:Description>'
    whole = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}">{added}</rdf:RDF></x:xmpmeta>'
    root = _parse(whole.encode())
    if packet and (lists := _parse(packet).ownerDocument.getElementsByTagNameNS(_RDF, "RDF")):
        old, description = lists[0], root.firstChild.firstChild
        description.setAttribute("xmlns:rdf", _RDF)
        old.insertBefore(description, old.firstChild)
        if old is old.ownerDocument.documentElement:  # Android looks only inside an xmpmeta.
            root.replaceChild(old, root.firstChild)
        else:
            root = old.ownerDocument.documentElement
    return _serialise(root)


def _measures(root: Any) -> dict[str, int]:
    texts = {name: _text(node) for name, node in _panorama(root).items()}
    return {name: int(text) for name, text in texts.items() if re.fullmatch("[0-9]{1,9}", text)}


def _set_measures(root: Any, values: dict[str, float]) -> None:
    """Only those that the panorama states."""
    nodes = _panorama(root)
    for name in values.keys() & _measures(root):
        node = nodes[name]
        (node if isinstance(node, minidom.Attr) else node.firstChild).nodeValue = str(round(values[name]))


def _listed(node: Any) -> list[Any]:
    return [] if isinstance(node, minidom.Attr) else list(node.getElementsByTagNameNS(_RDF, "li"))


def _text(node: Any) -> str:
    return "".join(each.data for each in node.childNodes if isinstance(each, minidom.Text)).strip()


def _remove(nodes: list[Any]) -> None:
    for node in nodes:
        if isinstance(node, minidom.Attr):
            owner: Any = node.ownerElement
            owner.removeAttributeNode(node)
        else:
            node.parentNode.removeChild(node)


def _parse(packet: bytes) -> Any:
    """A first pass refuses entities and deep nesting, before a tree is built."""
    depth = 0

    def refuse(*_details: object) -> None:
        raise ValueError

    def step(change: int) -> None:
        nonlocal depth
        depth += change
        if depth > MAX_DEPTH:
            refuse()

    if len(packet) > MAX_BYTES:
        refuse()
    packet = packet if b"\0" in packet[:4] else packet.rstrip(b"\0").strip()  # UTF-16 needs its zeros.
    checker = expat.ParserCreate()
    checker.StartDoctypeDeclHandler = refuse
    checker.StartElementHandler, checker.EndElementHandler = lambda *_: step(1), lambda _: step(-1)
    checker.Parse(packet, True)
    return minidom.parseString(packet).documentElement


def _is_stale(node: Any, root: Any) -> bool:
    """Readers take a gain map's namespace for a gain map, so its declaration goes too."""
    if node.namespaceURI == XMLNS_NAMESPACE:
        return _STALE.get(node.nodeValue) == ".*" and node.nodeValue != root.namespaceURI
    return node is not root and bool(re.fullmatch(_STALE.get(node.namespaceURI, ""), node.localName))


def _serialise(root: Any) -> bytes:
    return _WRAPPER.format(root.toxml()).encode()


def _nodes(root: Any) -> Iterator[Any]:
    """A property may be written as an element or as an attribute."""
    for element in (root, *root.getElementsByTagName("*")):
        yield element
        yield from list(element.attributes.values())


def _panorama(root: Any) -> dict[str, Any]:
    """Its properties that hold text, by name."""
    return {
        node.localName: node
        for node in _nodes(root)
        if node.namespaceURI == _PANORAMA and isinstance(node.firstChild, minidom.Text)
    }
