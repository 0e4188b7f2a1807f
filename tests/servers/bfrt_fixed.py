"""The tables that every program has, as far as treegate uses them: ports, replication, queues, the generator.

The rules are those of pkgsrc/bf-drivers/src/bf_rt in p4lang/open-p4studio. The ids here are made up, so that
a client has to look them up. With TREEGATE_SDE, the descriptions are the SDE's own.
"""

import json

from bfrt_messages import SDE
from bfrt_tables import ALL_PIPES, Entry
from chip import require
from finsy.proto import p4r

INSERT, MODIFY, DELETE = 1, 2, 4
SPEEDS = "|".join(f"BF_SPEED_{speed}G" for speed in [1, 10, 25, 40, 50, 100])

# Keys and data, each field as NAME:TYPE. A * marks a list, a ! what can only be read, and | stands between choices.
TABLES = {
    "$PORT": (
        "$DEV_PORT:uint32",
        f"$SPEED:{SPEEDS} $FEC:BF_FEC_TYP_NONE|BF_FEC_TYP_FC|BF_FEC_TYP_RS|BF_FEC_TYP_REED_SOLOMON $PORT_ENABLE:bool "
        "$AUTO_NEGOTIATION:PM_AN_DEFAULT|PM_AN_FORCE_ENABLE|PM_AN_FORCE_DISABLE "
        "$LOOPBACK_MODE:BF_LPBK_NONE|BF_LPBK_MAC_NEAR $PORT_UP:!bool",
    ),
    "$pre.mgid": (
        "$MGID:uint16",
        "$MULTICAST_NODE_ID:*uint32 $MULTICAST_NODE_L1_XID_VALID:*bool $MULTICAST_NODE_L1_XID:*uint16",
    ),
    "$pre.node": ("$MULTICAST_NODE_ID:uint32", "$MULTICAST_RID:uint16 $MULTICAST_LAG_ID:*uint8 $DEV_PORT:*uint32"),
    "dev.device_configuration": ("", "pcie_cpu_port:!uint32"),
    "pktgen.port_cfg": ("dev_port:uint32", "recirculation_enable:bool pktgen_enable:bool clear_port_down_enable:bool"),
    "pktgen.pkt_buffer": ("pkt_buffer_offset:uint32 pkt_buffer_size:uint32", "buffer:*uint8"),
    "pktgen.app_cfg": (
        "app_id:uint32",
        "app_enable:bool pkt_len:uint16 pkt_buffer_offset:uint16 pipe_local_source_port:uint32 "
        "batch_count_cfg:uint16 packets_per_batch_cfg:uint16",
    ),
    "tm.port.cfg": ("dev_port:uint32", "pg_id:!uint8 ingress_qid_map:!*uint8 egress_qid_queues:!*uint8"),
    "tm.queue.sched_cfg": ("pg_id:uint8 pg_queue:uint8", "max_priority:LOW|0|1|2|3|4|5|6|7|HIGH"),
}
TABLES_OF_TOFINO_2 = {
    "tm.queue.sched_cfg": (
        TABLES["tm.queue.sched_cfg"][0],
        TABLES["tm.queue.sched_cfg"][1] + " advanced_flow_control:CREDIT|XOFF",
    ),
    "tm.pipe.sched_cfg": ("", "advanced_flow_control_enable:bool"),
    "pktgen.app_cfg": ("app_id:uint32", TABLES["pktgen.app_cfg"][1] + " assigned_chnl_id:uint8"),
    "pktgen.port_mask": ("port_mask_sel:uint32", "mask:uint72"),
}
# The driver reads back the first of two names for one value (bf_rt_tm/bf_rt_tm_table_helper_sched.cpp).
FIRST_NAMES = {"0": "LOW", "BF_FEC_TYP_RS": "BF_FEC_TYP_REED_SOLOMON"}


def fields(text, first_id):
    specs = []
    for index, (name, marked) in enumerate(field.split(":") for field in text.split()):
        kind = marked.lstrip("!*")
        kind = {"type": "string", "choices": kind.split("|")} if "|" in kind else {"type": kind}
        marks = {"repeated": "*" in marked, "read_only": "!" in marked, "match_type": "Exact"}
        specs.append({"id": first_id + index, "name": name, "type": kind, **marks})
    return specs


def description(chip):
    """The `non_p4_config`."""
    prefix = "tf1" if chip == "tofino" else "tf2"
    if SDE:
        parts = ["port", "pre", "dev", "mirror", "pktgen", "tm", "p4"]
        files = [SDE / f"bf_rt_{part}/bf_rt_{part}_{prefix}.json" for part in parts]
        return {"tables": [table for file in files for table in json.loads(file.read_text())["tables"]]}
    # An action's parameter may be wrapped as a table's field is (bf_rt_common/bf_rt_info_impl.cpp, parseData).
    pool = {"id": 9, "name": "shared_pool", "data": [{"singleton": spec} for spec in fields("pool_id:uint8", 50)]}
    periodic = {"id": 9, "name": "trigger_timer_periodic", "data": fields("timer_nanosec:uint32", 50)}
    selector = "port_mask_sel:uint32" if prefix == "tf2" else ""
    port_down = {"id": 10, "name": "trigger_port_down", "data": fields(selector, 51)}
    tables = [{"name": f"{prefix}.tm.queue.buffer", "id": 699, "key": [], "action_specs": [pool], "data": []}]
    for index, (name, (key, data)) in enumerate((TABLES | (TABLES_OF_TOFINO_2 if prefix == "tf2" else {})).items()):
        tables.append(
            {
                "name": name if name.startswith("$") else f"{prefix}.{name}",
                "id": 700 + index,
                "key": fields(key, 10),
                "action_specs": [periodic, port_down] if name == "pktgen.app_cfg" else [],
                "data": [{"singleton": spec} for spec in fields(data, 20)],
            }
        )
    return {"tables": tables}


class Fixed:
    """Their state, which a push of a pipeline resets."""

    def __init__(self, chip, wired):
        self.chip = chip
        self.wired = wired
        self.rows = {}  # by table, pipe and key

    def of(self, table):
        return {(pipe, *key): entry for (name, pipe, key), entry in list(self.rows.items()) if name == table}

    def data(self, table, pipe, *key):
        return self.rows.get((table, pipe, key), Entry()).data

    def write(self, table, pipe, kind, entry):
        place = (table, pipe, tuple(entry.key.values()))
        if table.startswith("$"):
            self.check(table, kind, entry, place)
        else:
            # These have only tableEntryMod, and a queue or a pipe's scheduler is in one pipe.
            require(kind == MODIFY, "UNIMPLEMENTED", f"{table} can only be modified")
            require(pipe != ALL_PIPES or not table.startswith("tm."), "INVALID_ARGUMENT", f"{table} needs a pipe")
        if kind == DELETE:
            del self.rows[place]
        else:
            entry.data = self.rows.get(place, Entry()).data | entry.data
            self.rows[place] = entry
        if table.startswith("$pre"):
            self.replicate(table, kind, place[2][0])

    def check(self, table, kind, entry, place):
        if kind == INSERT:
            require(place not in self.rows, "ALREADY_EXISTS", f"{table} has {entry.key}")
        else:
            require(place in self.rows, "NOT_FOUND", f"{table} lacks {entry.key}")
        if table == "$PORT" and kind == INSERT:
            # bf_rt_port/bf_rt_port_table_impl.cpp, tableEntryAdd
            require({"$SPEED", "$FEC"} <= entry.data.keys(), "INVALID_ARGUMENT", "a port needs a speed and a FEC")
        if table == "$pre.mgid" and kind != DELETE:
            # bf_rt_pre/bf_rt_pre_table_impl.cpp, mcMGIDValidateDataMbrsSize and mcMGIDNodeMbrsAdd
            lengths = {len(entry.data.get(f"$MULTICAST_NODE_{name}", [])) for name in ["ID", "L1_XID", "L1_XID_VALID"]}
            require(len(lengths) == 1, "INVALID_ARGUMENT", "the lists differ in length")
            for node in entry.data.get("$MULTICAST_NODE_ID", []):
                require(self.data("$pre.node", ALL_PIPES, node), "NOT_FOUND", f"there is no node {node}")

    def replicate(self, table, kind, own_id):
        """Gives the BMv2 each group that has changed."""
        groups = {key[1]: entry.data["$MULTICAST_NODE_ID"] for key, entry in self.of("$pre.mgid").items()}
        is_group = table == "$pre.mgid"
        for group in [own_id] if is_group else [group for group, nodes in groups.items() if own_id in nodes]:
            nodes = [self.data("$pre.node", ALL_PIPES, node) for node in groups.get(group, [])]
            replicas = [
                {"egress_port": port, "instance": node["$MULTICAST_RID"]}
                for node in filter(None, nodes)
                for port in node["$DEV_PORT"]
            ]
            entry = {"multicast_group_entry": {"multicast_group_id": group, "replicas": replicas}}
            change = {INSERT: "INSERT", DELETE: "DELETE"}.get(kind, "MODIFY") if is_group else "MODIFY"
            [error] = self.chip.write([p4r.Update(type=change, entity={"packet_replication_engine_entry": entry})])
            if error:
                raise error

    def read(self, table, pipe, key):
        is_first = self.chip.name == "tofino"
        if table == "dev.device_configuration":
            return [Entry(data={"pcie_cpu_port": 320 if is_first else 0})]
        if table == "tm.port.cfg":
            require(self.data("$PORT", ALL_PIPES, key["dev_port"]), "INVALID_ARGUMENT", "the port has no queues yet")
            lanes, count = (4, 8) if is_first else (8, 16)
            group, lane = divmod(key["dev_port"] % 128, lanes)
            queues = [lane * count + queue for queue in range(count)]
            return [Entry(key, None, {"pg_id": group, "ingress_qid_map": range(count), "egress_qid_queues": queues})]
        if table.startswith("$"):
            found = list(self.of(table).values())
        else:
            found = [self.rows.get((table, pipe, tuple(key.values())), Entry(key))]
        return [Entry(entry.key, entry.action, self.as_read(table, entry)) for entry in found]

    def as_read(self, table, entry):
        data = {name: FIRST_NAMES.get(one, one) if isinstance(one, str) else one for name, one in entry.data.items()}
        if table == "$PORT":
            data["$PORT_UP"] = data.get("$PORT_ENABLE", False) and entry.key["$DEV_PORT"] in self.wired
        return data

    def ticks(self, port):
        """One round of the generator at a device port, if all is set up that it needs to pause a queue."""
        pipe, lane = divmod(port, 128)
        application = self.data("pktgen.app_cfg", pipe, 0)
        own = self.data("pktgen.port_cfg", ALL_PIPES, port)
        queues = [entry.data for key, entry in self.of("tm.queue.sched_cfg").items() if key[0] == pipe]
        if not (
            application.get("app_enable")
            and application["pipe_local_source_port"] == application["assigned_chnl_id"] == lane
            and own.get("pktgen_enable")
            and own.get("recirculation_enable")
            and self.data("tm.pipe.sched_cfg", pipe).get("advanced_flow_control_enable")
            and all(queue.get("advanced_flow_control") == "XOFF" for queue in queues)
        ):
            return []
        body = bytes(self.data("pktgen.pkt_buffer", pipe, 0, application["pkt_len"])["buffer"])
        return [
            bytes([pipe << 4, 0]) + batch.to_bytes(2, "big") + packet.to_bytes(2, "big") + body
            for batch in range(application["batch_count_cfg"] + 1)
            for packet in range(application["packets_per_batch_cfg"] + 1)
        ]
