"""Entries checked against a bfrt.json, and turned into plain values by name.

The rules are those of pkgsrc/bf-drivers/src/bf_rt in p4lang/open-p4studio.
"""

from dataclasses import dataclass, field

from bfrt_messages import bfrt
from chip import number, require

ALL_PIPES = 0xFFFF


@dataclass
class Entry:
    key: dict = field(default_factory=dict)
    action: str | None = None
    data: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Ternary:
    value: int = 0
    mask: int = 0


def width(spec):
    return spec["type"].get("width") or int(spec["type"]["type"].removeprefix("uint"))


def to_number(spec, value):
    # bf_rt_common/bf_rt_table_field_utils.hpp: exactly the field's bytes, and no more than its bits
    fits = len(value) == (width(spec) + 7) // 8 and number(value) >> width(spec) == 0
    require(fits, "INVALID_ARGUMENT", f"{spec['name']} has {width(spec)} bits, not {value.hex()}")
    return number(value)


def to_bytes(spec, value):
    return value.to_bytes((width(spec) + 7) // 8, "big")


def find(specs, key, wanted):
    spec = next((spec for spec in specs if spec[key] == wanted), None)
    require(spec, "NOT_FOUND", f"there is no {key} {wanted}")
    return spec


def value_field(spec):
    """Which member of DataField's oneof a field takes (proto/bf_rt_server_impl.cpp, set_data_field)."""
    kind = spec["type"]["type"]
    if spec.get("repeated"):
        return "bool_arr_val" if kind == "bool" else "int_arr_val"
    return {"bool": "bool_val", "string": "str_val"}.get(kind, "stream")


class Table:
    def __init__(self, spec):
        self.spec = spec
        self.id = spec["id"]
        self.name = spec["name"] if spec["name"].startswith("$") else spec["name"].split(".", 1)[-1]
        self.common = [data["singleton"] | data for data in spec["data"] if "singleton" in data]

    def data_specs(self, action):
        own = find(self.spec["action_specs"], "name", action)["data"] if action else []
        return [*own, *self.common]

    def parse(self, message):
        entry = Entry()
        for given in message.key.fields:
            spec = find(self.spec["key"], "id", given.field_id)
            require(given.HasField(spec["match_type"].lower()), "INVALID_ARGUMENT", f"{spec['name']}: wrong match")
            if given.HasField("range"):
                entry.key[spec["name"]] = (to_number(spec, given.range.low), to_number(spec, given.range.high))
            elif given.HasField("ternary"):
                value, mask = given.ternary.value, given.ternary.mask
                entry.key[spec["name"]] = Ternary(to_number(spec, value), to_number(spec, mask))
            else:
                entry.key[spec["name"]] = to_number(spec, given.exact.value)
        is_whole = len(entry.key) in (0, len(self.spec["key"]))
        require(is_whole, "INVALID_ARGUMENT", f"{self.name}: a part of the key is missing")
        if message.data.action_id:
            action = find(self.spec["action_specs"], "id", message.data.action_id)
            require(action.get("action_scope") != "DefaultOnly", "INVALID_ARGUMENT", "only a default action")
            entry.action = action["name"]
        for given in message.data.fields:
            spec = find(self.data_specs(entry.action), "id", given.field_id)
            member = value_field(spec)
            require(given.HasField(member) and not spec.get("read_only"), "INVALID_ARGUMENT", f"{spec['name']}: no")
            value = getattr(given, member)
            if member == "str_val":
                require(value in spec["type"]["choices"], "INVALID_ARGUMENT", f"{spec['name']} cannot be {value}")
            elif member == "stream":
                value = to_number(spec, value)
            entry.data[spec["name"]] = list(value.val) if spec.get("repeated") else value
        return entry

    def emit(self, entry):
        message = bfrt.TableEntry(table_id=self.id, is_default_entry=not entry.key)
        for name, value in entry.key.items():
            spec = find(self.spec["key"], "name", name)
            given = message.key.fields.add(field_id=spec["id"])
            if isinstance(value, tuple):
                given.range.low, given.range.high = (to_bytes(spec, end) for end in value)
            elif isinstance(value, Ternary):
                given.ternary.value, given.ternary.mask = to_bytes(spec, value.value), to_bytes(spec, value.mask)
            else:
                given.exact.value = to_bytes(spec, value)
        if entry.action:
            message.data.action_id = find(self.spec["action_specs"], "name", entry.action)["id"]
        for name, value in entry.data.items():
            spec = find(self.data_specs(entry.action), "name", name)
            member = value_field(spec)
            value = {"val": value} if spec.get("repeated") else to_bytes(spec, value) if member == "stream" else value
            message.data.fields.add(field_id=spec["id"], **{member: value})
        return message
