"""An MCAP bag that is a whole, valid file after every flush."""

import importlib
import os
import re
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.writer import MCAP0_MAGIC

_IDL_NAMES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


class Bag:
    """Each flush writes a chunk of new messages, and a fresh summary and footer over the old ones.

    That is one system call, so a kill finds the file as it was before or as it is after. The
    usual writers hold a chunk in memory and write the footer at the end, and a kill loses both.
    Only `close` adds the index of the chunks, which grows with the run.
    """

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        self._data_end = 0
        self._fresh = RecordBuilder()
        self._fresh.write(MCAP0_MAGIC)
        records.Header(profile="ros2", library="itcbf_guidance").write(self._fresh)
        self._schemas: dict[Any, records.Schema] = {}
        self._channels: list[records.Channel] = []
        self._counts: Counter[int] = Counter()
        self._chunk = RecordBuilder()
        # By channel, the time of each message in the open chunk and its offset there.
        self._offsets: dict[int, list[tuple[int, int]]] = {}
        self._chunks: list[records.ChunkIndex] = []
        self._span_ns: tuple[int, int] | None = None

    def add_topic(self, topic: str, kind: Any) -> int:
        """Returns the channel's number, for `add`."""
        if kind not in self._schemas:
            name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
            self._schemas[kind] = records.Schema(
                id=len(self._schemas) + 1, name=name, encoding="ros2msg", data=definition(kind)
            )
            self._schemas[kind].write(self._fresh)
        channel = records.Channel(
            id=len(self._channels) + 1,
            topic=topic,
            message_encoding="cdr",
            metadata={"offered_qos_profiles": ""},
            schema_id=self._schemas[kind].id,
        )
        channel.write(self._fresh)
        self._channels.append(channel)
        return channel.id

    def add(self, channel: int, time_ns: int, serialized: bytes) -> None:
        self._counts[channel] += 1
        first_ns, last_ns = self._span_ns or (time_ns, time_ns)
        self._span_ns = min(first_ns, time_ns), max(last_ns, time_ns)
        self._offsets.setdefault(channel, []).append((time_ns, self._chunk.count))
        records.Message(
            channel_id=channel,
            log_time=time_ns,
            publish_time=time_ns,
            sequence=self._counts[channel],
            data=serialized,
        ).write(self._chunk)

    def flush(self, indexed: bool = False) -> None:
        if self._offsets:
            self._end_chunk()
        if not ((fresh := self._fresh.end()) or indexed):
            return
        data = fresh + self._ending(self._data_end + len(fresh), self._chunks if indexed else [])
        if os.pwrite(self._file, data, self._data_end) != len(data):
            raise OSError("the disk is full")
        self._data_end += len(fresh)

    def close(self) -> None:
        self.flush(indexed=True)
        os.close(self._file)

    def _end_chunk(self) -> None:
        def here() -> int:
            return int(self._data_end + self._fresh.count)

        data, start = self._chunk.end(), here()
        times_ns = [time_ns for entries in self._offsets.values() for time_ns, _ in entries]
        shared: dict[str, Any] = {
            "compression": "",
            "message_start_time": min(times_ns),
            "message_end_time": max(times_ns),
            "uncompressed_size": len(data),
        }
        records.Chunk(data=data, uncompressed_crc=zlib.crc32(data), **shared).write(self._fresh)
        end, indexes = here(), {}
        for channel, entries in self._offsets.items():
            indexes[channel] = here()
            records.MessageIndex(channel_id=channel, records=entries).write(self._fresh)
        self._offsets = {}
        self._chunks.append(
            records.ChunkIndex(
                chunk_start_offset=start,
                chunk_length=end - start,
                compressed_size=len(data),
                message_index_offsets=indexes,
                message_index_length=here() - end,
                **shared,
            )
        )

    def _ending(self, offset: int, chunks: list[records.ChunkIndex]) -> bytes:
        ending = RecordBuilder()
        records.DataEnd(data_section_crc=0).write(ending)
        summary_start = offset + ending.count
        for record in (*self._schemas.values(), *self._channels, *chunks):
            record.write(ending)
        first_ns, last_ns = self._span_ns or (0, 0)
        records.Statistics(
            message_count=self._counts.total(),
            channel_message_counts=self._counts,
            message_start_time=first_ns,
            message_end_time=last_ns,
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            attachment_count=0,
            chunk_count=len(self._chunks),
            metadata_count=0,
        ).write(ending)
        records.Footer(summary_start, summary_offset_start=0, summary_crc=0).write(ending)
        return ending.end() + MCAP0_MAGIC


def definition(kind: Any) -> bytes:
    """A message's fields and those of all it holds, as ros2msg text.

    They are read off the classes, because the .msg files need an ament index to be found.
    """
    kinds = {"": kind}
    sections: list[str] = []
    while len(sections) < len(kinds):
        name, current = list(kinds.items())[len(sections)]
        lines = ["=" * 80, f"MSG: {name}"] if name else []
        for field, idl in current.get_fields_and_field_types().items():
            base, suffix = _split_type(idl)
            lines.append(f"{_IDL_NAMES.get(base, base)}{suffix} {field}")
            if "/" in base:
                package, held = base.split("/")
                kinds.setdefault(base, getattr(importlib.import_module(f"{package}.msg"), held))
        sections.append("\n".join(lines) + "\n")
    return "".join(sections).encode()


def _split_type(idl: str) -> tuple[str, str]:
    """`sequence<double>` gives ("double", "[]"), and `double[36]` gives ("double", "[36]")."""
    if sequence := re.fullmatch(r"sequence<([\w/]+)>", idl):
        return sequence[1], "[]"
    base, bracket, size = idl.partition("[")
    return base, bracket + size
