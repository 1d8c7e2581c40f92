"""The items of a HEIF or AVIF file (ISO 23008-12). Neither Pillow nor pillow-heif hands over an ISO gain map."""

from collections import defaultdict
from dataclasses import dataclass, field

from ...metadata.iso_boxes import Box, Span, children, spans
from ..metadata.layout import Data
from .gains import BadGainMap

MAX_META_BYTES, MAX_ENTRIES, MAX_PROPERTIES = 4 << 20, 65_536, 64
_DAMAGED = "the file's list of items is damaged"


class Fields:
    """Big-endian numbers, one after another."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def take(self, size: int) -> bytes:
        self._position += size
        if self._position > len(self._data):
            raise BadGainMap(_DAMAGED)
        return self._data[self._position - size : self._position]

    def number(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), signed=signed)

    def rest(self) -> bytes:
        return self._data[self._position :]


@dataclass
class Item:
    kind: str = ""
    kind_at: int = 0  # Where the file states that.
    properties: list[Box] = field(default_factory=list)  # Their order is that of the turns.
    references: dict[bytes, list[int]] = field(default_factory=dict)
    extents: list[tuple[int, int]] = field(default_factory=list)  # Offsets and lengths.
    is_inline: bool = False  # Its content lies in the `idat` box.

    def property(self, name: bytes, start: bytes = b"") -> bytes:
        return next((each for kind, each in self.properties if kind == name and each.startswith(start)), b"")

    def size(self) -> tuple[int, int]:
        fields = Fields(self.property(b"ispe")[4:])
        return fields.number(4), fields.number(4)


class Items:
    def __init__(self, data: Data) -> None:
        self._data, self.by_number = data, defaultdict[int, Item](Item)
        start, stop = next((span[1:] for span in spans(data) if span.kind == b"meta"), (0, 0))
        if stop - start > MAX_META_BYTES:
            raise BadGainMap("the file's list of items is too long")
        meta = dict(children(data[start + 4 : stop]))
        self._inline, self.primary_number = meta.get(b"idat", b""), int.from_bytes(meta.get(b"pitm", b"")[4:])
        self._bytes_left = 2 * len(data)  # Extents may overlap, and so claim the file many times over.
        listed = next(
            (span for span in spans(data[start + 4 : stop]) if span.kind == b"iinf"), Span(b"", 0, 0)
        )
        self._read_kinds(start + 4 + listed.start, start + 4 + listed.stop)
        self._read_extents(Fields(meta.get(b"iloc", b"")))
        self._read_references(Fields(meta.get(b"iref", bytes(4))))
        self._read_properties(children(meta.get(b"iprp", b"")))

    def content(self, item: Item) -> bytes:
        store, parts = self._inline if item.is_inline else self._data, []
        for offset, length in item.extents:
            stop = offset + length if length else len(store)
            self._bytes_left -= stop - offset
            if not offset <= stop <= len(store) or self._bytes_left < 0:
                raise BadGainMap("part of it lies outside the file")
            parts.append(store[offset:stop])
        return b"".join(parts)

    def referring(self, how: bytes, number: int) -> dict[int, Item]:
        return {key: item for key, item in self.by_number.items() if number in item.references.get(how, ())}

    def without_gain_map(self) -> bytes | None:
        """The file with ISO's gain map hidden from any reader, or None if it has none. Nothing in it moves."""
        base = self._with_inputs({self.primary_number})
        tone_maps = {number for number, item in self.by_number.items() if item.kind == "tmap"}
        if not (hidden := self._with_inputs(tone_maps) - base):
            return None
        data = bytearray(self._data)
        for kind, start, stop in spans(self._data):
            if kind == b"ftyp":
                data[start:stop] = data[start:stop].replace(b"tmap", b"mif1")
        for number in hidden:
            if at := self.by_number[number].kind_at:
                data[at : at + 4] = b"free"
        return bytes(data)

    def _with_inputs(self, numbers: set[int]) -> set[int]:
        """These items and all that they are derived from."""
        found = set(numbers)
        while numbers:
            numbers = {
                each for one in numbers for each in self.by_number[one].references.get(b"dimg", ())
            } - found
            found |= numbers
        return found

    def _read_kinds(self, first: int, end: int) -> None:
        first += 8 if Fields(self._data[first:end]).take(6)[0] else 6  # After the version and the count.
        for _, start, stop in spans(self._data[first:end]):
            entry = Fields(self._data[first + start : first + stop])
            if (version := entry.take(4)[0]) >= 2:
                item = self.by_number[entry.number(2 if version == 2 else 4)]
                item.kind = entry.take(6)[2:].decode("latin-1")
                item.kind_at = first + stop - len(entry.rest()) - 4

    def _read_extents(self, fields: Fields) -> None:
        version, room = fields.take(4)[0], MAX_ENTRIES
        offset_bytes, length_bytes, base_bytes, index_bytes = (int(each, 16) for each in fields.take(2).hex())
        number_bytes = 4 if version == 2 else 2
        for _ in range(fields.number(number_bytes)):
            item = self.by_number[fields.number(number_bytes)]
            item.is_inline = version > 0 and fields.number(2) & 15 == 1
            fields.take(2)
            base, count = fields.number(base_bytes), fields.number(2)
            if (room := room - max(count, 1)) < 0:
                raise BadGainMap(_DAMAGED)
            for _ in range(count):
                fields.take(index_bytes if version else 0)
                item.extents.append((base + fields.number(offset_bytes), fields.number(length_bytes)))

    def _read_references(self, fields: Fields) -> None:
        number_bytes = 4 if fields.take(4)[0] else 2
        for how, content in children(fields.rest()):
            entry = Fields(content)
            item = self.by_number[entry.number(number_bytes)]
            item.references[how] = [entry.number(number_bytes) for _ in range(entry.number(2))]

    def _read_properties(self, boxes: list[Box]) -> None:
        properties = children(dict(boxes).get(b"ipco", b""))
        for fields in (Fields(content) for name, content in boxes if name == b"ipma"):
            version, _, _, flags = fields.take(4)
            for _ in range(min(fields.number(4), MAX_ENTRIES)):
                item = self.by_number[fields.number(4 if version else 2)]
                for _ in range(fields.number(1)):
                    # The top bit only marks it as essential, and 0 stands for none.
                    index = fields.number(2) & 0x7FFF if flags & 1 else fields.number(1) & 0x7F
                    item.properties += properties[index - 1 : index] if index else []
                if len(item.properties) > MAX_PROPERTIES:
                    raise BadGainMap(_DAMAGED)
