-- Wireshark dissectors for BIER, SEET and treegate's repair headers and hellos (docs/pipeline.md).
--
-- Copy this file to ~/.local/lib/wireshark/plugins, or pass -X lua_script:treegate.lua.

local TYPE_SEET, TYPE_REPAIR, TYPE_BIER = 0x0900, 0x88b6, 0xab37

-- The numbers of the bits that are set. The last byte's lowest bit has the number `first`.
local function set_bits(range, first)
    local numbers = {}
    for byte = 0, range:len() - 1 do
        local octet = range(range:len() - 1 - byte, 1)
        for bit = 0, 7 do
            if octet:bitfield(7 - bit) == 1 then numbers[#numbers + 1] = first + 8 * byte + bit end
        end
    end
    return numbers
end

local function malformed(tree, message)
    tree:add_expert_info(PI_MALFORMED, PI_ERROR, message)
end

-- Hands the rest to IP's dissector, but keeps the header's name in the protocol column.
local function payload(name, buffer, offset, pinfo, root, label)
    pinfo.cols.protocol = label .. "/"
    pinfo.cols.protocol:fence()
    if offset < buffer:len() then
        -- It reports a malformed packet itself, and raises an error besides.
        pcall(function() Dissector.get(name or "data"):call(buffer(offset):tvb(), pinfo, root) end)
    end
end

-- BIER without MPLS (RFC 8296, section 2).
local bier = Proto("tg_bier", "Bit Index Explicit Replication")
local BIER_PROTOCOLS = { [4] = "ip", [6] = "ipv6" }
local BITS = {}
for code = 1, 7 do BITS[code] = string.format("%d bits", 2 ^ (code + 5)) end

local bier_fields = {
    -- The offset of each field's 32-bit word, and the field.
    { 0, ProtoField.uint32("tg_bier.bift_id", "BIFT-id", base.HEX, nil, 0xfffff000) },
    { 0, ProtoField.uint32("tg_bier.set", "Set", base.DEC, nil, 0x000ff000) },
    { 0, ProtoField.uint32("tg_bier.tc", "Traffic class", base.DEC, nil, 0x00000e00) },
    { 0, ProtoField.uint32("tg_bier.ttl", "TTL", base.DEC, nil, 0x000000ff) },
    { 4, ProtoField.uint32("tg_bier.version", "Version", base.DEC, nil, 0x0f000000) },
    { 4, ProtoField.uint32("tg_bier.bsl", "Bitstring length", base.DEC, BITS, 0x00f00000) },
    { 4, ProtoField.uint32("tg_bier.entropy", "Entropy", base.HEX, nil, 0x000fffff) },
    { 8, ProtoField.uint32("tg_bier.dscp", "DSCP", base.DEC, nil, 0x0fc00000) },
    { 8, ProtoField.uint32("tg_bier.proto", "Next protocol", base.DEC, { [4] = "IPv4", [6] = "IPv6" }, 0x003f0000) },
    { 8, ProtoField.uint32("tg_bier.bfir_id", "BFIR-id", base.DEC, nil, 0x0000ffff) },
}
local bitstring = ProtoField.bytes("tg_bier.bitstring", "Bitstring")
local bfr_id = ProtoField.uint32("tg_bier.bfr_id", "BFR-id")
local all_bier_fields = { bitstring, bfr_id }
for _, field in ipairs(bier_fields) do table.insert(all_bier_fields, field[2]) end
bier.fields = all_bier_fields

function bier.dissector(buffer, pinfo, root)
    local tree = root:add(bier, buffer())
    if buffer:len() < 12 then return malformed(tree, "The header is cut short") end
    for _, field in ipairs(bier_fields) do tree:add(field[2], buffer(field[1], 4)) end
    local code = buffer(5, 1):bitfield(0, 4)
    local bytes = math.floor(2 ^ (code + 2))
    if not BITS[code] or buffer:len() < 12 + bytes then return malformed(tree, "The bitstring is invalid or cut short") end

    local ids = set_bits(buffer(12, bytes), buffer(1, 2):bitfield(4, 8) * 8 * bytes + 1)
    local bits = tree:add(bitstring, buffer(12, bytes))
    for _, id in ipairs(ids) do bits:add(bfr_id, buffer(12, bytes), id) end
    tree:set_len(12 + bytes)
    tree:append_text(", to BFR-ids " .. table.concat(ids, " "))
    payload(BIER_PROTOCOLS[buffer(9, 1):bitfield(2, 6)], buffer, 12 + bytes, pinfo, root, "BIER")
end

-- Stands before a BIER header that goes round a failed link.
local repair = Proto("tg_repair", "BIER fast reroute")
local repair_id = ProtoField.uint16("tg_repair.id", "Switch id", base.DEC, nil, 0x3fff)
local repair_port = ProtoField.uint8("tg_repair.port", "Exit port")
local repair_ttl = ProtoField.uint8("tg_repair.ttl", "TTL")
repair.fields = { repair_id, repair_port, repair_ttl }

-- The same header leads any frame round a failure, if its first two bits are 1 or 2. With 3 it is a hello.
local KIND_TUNNEL, KIND_HELLO = 0, 3
local bypass = Proto("tg_bypass", "Bypass")
local bypass_fields = {
    -- Each field's offset and length.
    { 0, 2, ProtoField.uint16("tg_bypass.avoids", "Avoids", base.DEC, { "a link", "a switch" }, 0xc000) },
    { 0, 2, ProtoField.uint16("tg_bypass.id", "Switch id", base.DEC, nil, 0x3fff) },
    { 2, 1, ProtoField.uint8("tg_bypass.port", "Not by way of port") },
    { 3, 1, ProtoField.uint8("tg_bypass.ttl", "TTL") },
    { 4, 2, ProtoField.uint16("tg_bypass.type", "Type", base.HEX) },
}
local all_bypass_fields = {}
for _, field in ipairs(bypass_fields) do table.insert(all_bypass_fields, field[3]) end
bypass.fields = all_bypass_fields

function bypass.dissector(buffer, pinfo, root)
    if buffer:len() < 7 then return malformed(root:add(bypass, buffer()), "The header is cut short") end
    local tree = root:add(bypass, buffer(0, 6))
    for _, field in ipairs(bypass_fields) do tree:add(field[3], buffer(field[1], field[2])) end
    pcall(function() DissectorTable.get("ethertype"):try(buffer(4, 2):uint(), buffer(6):tvb(), pinfo, root) end)
end

local hello = Proto("tg_hello", "Failover hello")
local hears = ProtoField.bool("tg_hello.hears", "Its sender hears the link", 8, nil, 0x01)
local detection = ProtoField.uint32("tg_hello.detection_us", "Detection time in microseconds")
hello.fields = { hears, detection }

function hello.dissector(buffer, pinfo, root)
    pinfo.cols.protocol = "Hello"
    if buffer:len() < 9 then return malformed(root:add(hello, buffer()), "The header is cut short") end
    local tree = root:add(hello, buffer(0, 9))
    tree:add(hears, buffer(4, 1))
    tree:add(detection, buffer(5, 4))
end

function repair.dissector(buffer, pinfo, root)
    if buffer:len() < 5 then return malformed(root:add(repair, buffer()), "The header is cut short") end
    local kind = buffer(0, 1):bitfield(0, 2)
    if kind ~= KIND_TUNNEL then return (kind == KIND_HELLO and hello or bypass).dissector:call(buffer, pinfo, root) end
    local tree = root:add(repair, buffer(0, 4))
    tree:add(repair_id, buffer(0, 2))
    tree:add(repair_port, buffer(2, 1))
    tree:add(repair_ttl, buffer(3, 1))
    bier.dissector:call(buffer(4):tvb(), pinfo, root)
end

local seet = Proto("tg_seet", "Segment-Encoded Explicit Trees")
local SEET_PROTOCOLS = { [0x0800] = "ip", [0x86dd] = "ipv6" }
local f = {
    protocol = ProtoField.uint16("tg_seet.proto", "Next protocol", base.HEX, { [0x0800] = "IPv4", [0x86dd] = "IPv6" }),
    segment = ProtoField.none("tg_seet.segment", "Segment"),
    id = ProtoField.uint16("tg_seet.id", "Switch id", base.DEC, nil, 0xfffc),
    deliver = ProtoField.bool("tg_seet.deliver", "Deliver to the CPU port", 16, nil, 0x0002),
    is_leaf = ProtoField.bool("tg_seet.leaf", "Selects hosts", 16, nil, 0x0001),
    length = ProtoField.uint8("tg_seet.length", "Bytes of nested segments"),
    set = ProtoField.uint8("tg_seet.set", "Set", base.DEC, nil, 0x0f),
    static_group = ProtoField.uint8("tg_seet.static_group", "Static group", base.DEC, nil, 0x0f),
    bit = ProtoField.uint8("tg_seet.bit", "Host's bit"),
}
seet.fields = f

-- Returns where the segment ends, unless that is after `limit`.
local function segment(buffer, start, limit, parent)
    if start + 3 > limit then return nil end
    local head, byte, body = buffer(start, 2), buffer(start + 2, 1), start + 3
    local is_leaf = head:bitfield(15) == 1
    local stop = body + (is_leaf and byte:bitfield(0, 4) or byte:uint())
    if stop > limit then return nil end

    local tree = parent:add(f.segment, buffer(start, stop - start))
    tree:append_text(" for switch " .. head:bitfield(0, 14))
    for _, field in ipairs({ f.id, f.deliver, f.is_leaf }) do tree:add(field, head) end
    if not is_leaf then
        tree:add(f.length, byte)
        while body and body < stop do body = segment(buffer, body, stop, tree) end
        return body
    end
    tree:add(body == stop and f.static_group or f.set, byte)
    if body < stop then
        local range = buffer(body, stop - body)
        for _, bit in ipairs(set_bits(range, 0)) do tree:add(f.bit, range, bit) end
    end
    return stop
end

function seet.dissector(buffer, pinfo, root)
    local tree = root:add(seet, buffer())
    if buffer:len() >= 2 then tree:add(f.protocol, buffer(0, 2)) end
    local stop = segment(buffer, 2, buffer:len(), tree)
    if not stop then return malformed(tree, "A segment is longer than what holds it") end
    tree:set_len(stop)
    payload(SEET_PROTOCOLS[buffer(0, 2):uint()], buffer, stop, pinfo, root, "SEET")
end

local ether_types = DissectorTable.get("ethertype")
ether_types:add(TYPE_BIER, bier)
ether_types:add(TYPE_REPAIR, repair)
ether_types:add(TYPE_SEET, seet)
