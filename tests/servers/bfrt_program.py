"""The pipeline's own tables, counters and meters, which live in the BMv2."""

from bfrt_tables import Entry, Ternary
from chip import full_width, number, require
from finsy.proto import p4r

UPDATE_TYPES = {1: "INSERT", 2: "MODIFY", 4: "DELETE"}


class Program:
    def __init__(self, chip):
        self.chip = chip
        info = chip.p4info
        objects = [*info.tables, *info.actions, *info.counters, *info.meters]
        self.by_name = {one.preamble.name: one for one in objects}
        self.by_id = {one.preamble.id: one for one in objects}

    def update(self, table, kind, entry):
        own = self.by_name[table.name]
        update = p4r.Update(type=UPDATE_TYPES[kind])
        if table.spec["table_type"] == "Meter":
            parts = {"cir": "CIR_PPS", "pir": "PIR_PPS", "cburst": "CBS_PKTS", "pburst": "PBS_PKTS"}
            config = {part: entry.data[f"$METER_SPEC_{name}"] for part, name in parts.items()}
            index = {"index": entry.key["$METER_INDEX"]}
            update.entity.meter_entry.CopyFrom(p4r.MeterEntry(meter_id=own.preamble.id, index=index, config=config))
            return update

        def sized(value, field):
            return full_width(value.to_bytes(128, "big"), field.bitwidth)

        result = update.entity.table_entry
        result.table_id = own.preamble.id
        result.priority = entry.key.get("$MATCH_PRIORITY", 0)
        for field in own.match_fields:
            value = entry.key[field.name]
            if value == Ternary():
                continue
            match = result.match.add(field_id=field.id)
            if isinstance(value, Ternary):
                match.ternary.value, match.ternary.mask = sized(value.value, field), sized(value.mask, field)
            elif isinstance(value, tuple):
                match.range.low, match.range.high = (sized(end, field) for end in value)
            else:
                match.exact.value = sized(value, field)
        if update.type != p4r.Update.DELETE:
            require(entry.action, "INVALID_ARGUMENT", "an entry needs an action")
            action = self.by_name[entry.action]
            result.action.action.action_id = action.preamble.id
            for param in action.params:
                require(param.name in entry.data, "INVALID_ARGUMENT", f"{param.name} is missing")
                result.action.action.params.add(param_id=param.id, value=sized(entry.data[param.name], param))
        return update

    def read(self, table, key, from_hw):
        own = self.by_name[table.name]
        if table.spec["table_type"] == "Counter":
            index = {"index": {"index": key["$COUNTER_INDEX"]}} if key else {}
            cells = self.chip.read([{"counter_entry": {"counter_id": own.preamble.id, **index}}])
            return [self.cell(table, cell.counter_entry, from_hw) for cell in cells]
        found = self.chip.read([{"table_entry": {"table_id": own.preamble.id}}])
        # bf_rt/proto/bf_rt_server_impl.cpp, read_entry: the default entry comes last
        return [*(self.entry(own, one.table_entry) for one in found), Entry()]

    def cell(self, table, cell, from_hw):
        """Without `from_hw`, a read gets the driver's copy, which is as old as the last sync."""
        counts = {"$COUNTER_SPEC_PKTS": cell.data.packet_count, "$COUNTER_SPEC_BYTES": cell.data.byte_count}
        data = {spec["name"]: counts[spec["name"]] if from_hw else 0 for spec in table.common}
        return Entry({"$COUNTER_INDEX": cell.index.index}, None, data)

    def entry(self, own, found):
        names = {field.id: field.name for field in own.match_fields}
        key = {field.name: Ternary() for field in own.match_fields if field.match_type == field.TERNARY}
        for match in found.match:
            if match.HasField("ternary"):
                key[names[match.field_id]] = Ternary(number(match.ternary.value), number(match.ternary.mask))
                continue
            ends = (number(match.range.low), number(match.range.high))
            key[names[match.field_id]] = ends if match.HasField("range") else number(match.exact.value)
        if found.priority:
            key["$MATCH_PRIORITY"] = found.priority
        action = self.by_id[found.action.action.action_id]
        names = {param.id: param.name for param in action.params}
        data = {names[param.param_id]: number(param.value) for param in found.action.action.params}
        return Entry(key, action.preamble.name, data)
