"""Reads each switch's two exports in a folder with protobuf, checks that they agree, and prints their length."""

import json
import sys
from pathlib import Path

from finsy.proto import p4i, p4r
from google.protobuf import text_format


def number(value):
    return int.from_bytes(value, "big")


def as_runtime_json(entry, info):
    table = next(table for table in info.tables if table.preamble.id == entry.table_id)
    action = next(action for action in info.actions if action.preamble.id == entry.action.action.action_id)
    fields, params = ({part.id: part.name for part in parts} for parts in (table.match_fields, action.params))
    return {
        "table": table.preamble.name,
        "match": {
            fields[m.field_id]: number(m.exact.value)
            if m.HasField("exact")
            else [number(m.range.low), number(m.range.high)]
            for m in entry.match
        },
        "action_name": action.preamble.name,
        "action_params": {params[param.param_id]: number(param.value) for param in entry.action.action.params},
    } | ({"priority": entry.priority} if entry.priority else {})


for path in Path(sys.argv[1]).glob("*-runtime.json"):
    runtime = json.loads(path.read_text())
    info = text_format.Parse((path.parent / runtime["p4info"]).read_text(), p4i.P4Info(), allow_unknown_field=True)
    text = Path(str(path).replace("-runtime.json", "-write.txtpb")).read_text()
    entities = [update.entity for update in text_format.Parse(text, p4r.WriteRequest()).updates]
    entries = [as_runtime_json(entity.table_entry, info) for entity in entities if entity.HasField("table_entry")]
    assert sorted(map(json.dumps, entries)) == sorted(map(json.dumps, runtime["table_entries"]))
    replication = runtime["multicast_group_entries"] + runtime.get("clone_session_entries", [])
    assert len(entities) == len(entries) + len(replication)
    print(len(entities))
