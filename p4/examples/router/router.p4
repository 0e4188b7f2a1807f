// An IPv4 router with a firewall. The lines marked `treegate` give it BIER and SEET.

#include <core.p4>
#include <v1model.p4>

#define TG_BIER                         // treegate
#define TG_SEET                         // treegate
#include "treegate/v1model/library.p4"  // treegate

const bit<16> TYPE_IPV4 = 0x0800;
const bit<16> TYPE_ARP = 0x0806;
const bit<8> PROTOCOL_TCP = 6;
const bit<8> PROTOCOL_UDP = 17;
const bit<16> GROUP_ALL_PORTS = 1;

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4> version;
    bit<4> words;
    bit<56> service_to_fragment;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

header ports_t {
    bit<16> source;
    bit<16> destination;
}

struct headers_t {
    tg_headers_t tg;  // treegate
    ethernet_t ethernet;
    ipv4_t ipv4;
    ports_t ports;
}

struct metadata_t {
    tg_metadata_t tg;  // treegate
}

parser RouterParser(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        TgParser.apply(packet, hdr.tg, meta.tg, std);                      // treegate
        transition select(meta.tg.is_own) { true: accept; false: frame; }  // treegate
    }                                                                      // treegate
    state frame {                                                          // treegate
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            TYPE_IPV4: ipv4;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition select(hdr.ipv4.words, hdr.ipv4.protocol) {
            (5, PROTOCOL_TCP): ports;
            (5, PROTOCOL_UDP): ports;
            default: accept;
        }
    }

    state ports {
        packet.extract(hdr.ports);
        transition accept;
    }
}

control RouterIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }

    action route(bit<48> mac, bit<9> port) {
        hdr.ethernet.destination = mac;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
        std.egress_spec = port;
    }

    action deny() {
        drop();
        meta.tg.keep = true;  // treegate
    }

    table routes {
        key = { hdr.ipv4.destination: lpm; }
        actions = { route; drop; }
        default_action = drop;
    }

    table firewall {
        key = {
            hdr.ipv4.source: ternary;
            hdr.ports.destination: range;
        }
        actions = { deny; NoAction; }
    }

    apply {
        drop();
        if (hdr.ipv4.isValid()) {
            if (hdr.ipv4.ttl > 1) { routes.apply(); }
            if (hdr.ports.isValid()) { firewall.apply(); }
        } else if (hdr.ethernet.isValid() && hdr.ethernet.ether_type == TYPE_ARP) {
            std.mcast_grp = GROUP_ALL_PORTS;
        }
        TgIngress.apply(hdr.tg, meta.tg, std);  // treegate
    }
}

control RouterEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.ethernet.isValid() && std.mcast_grp == GROUP_ALL_PORTS && std.egress_port == std.ingress_port) {
            mark_to_drop(std);
        }
        TgEgress.apply(hdr.tg, meta.tg, std);  // treegate
    }
}

control NoCheck(inout headers_t hdr, inout metadata_t meta) { apply {} }

control RouterChecksum(inout headers_t hdr, inout metadata_t meta) {
    apply {
        update_checksum(
            hdr.ipv4.isValid() && hdr.ipv4.words == 5,
            {hdr.ipv4.version, hdr.ipv4.words, hdr.ipv4.service_to_fragment, hdr.ipv4.ttl, hdr.ipv4.protocol,
             hdr.ipv4.source, hdr.ipv4.destination},
            hdr.ipv4.checksum,
            HashAlgorithm.csum16);
    }
}

control RouterDeparser(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.tg);  // treegate
        packet.emit(hdr.ethernet);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ports);
    }
}

V1Switch(RouterParser(), NoCheck(), RouterIngress(), RouterEgress(), RouterChecksum(), RouterDeparser()) main;
