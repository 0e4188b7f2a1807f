// The network of `timed.py ns3` in ns-3: a line of switches with a host each, and UDP at even intervals.
// Arguments: the number of switches, the seconds, and then FROM TO BYTES NANOSECONDS for each flow.
// Prints the seconds of the run, and then each flow's frames and mean latency in nanoseconds.

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <deque>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

// PPP, IPv4 and UDP. With the payload, a frame takes as long as treegate's of that size on the wire.
constexpr int HEADER_BYTES = 2 + 20 + 8;

struct Tally {
    long frames = 0;
    double nanoseconds = 0;
};

void count(Tally* tally, Ptr<const Packet> packet) {
    SeqTsHeader stamp;
    packet->PeekHeader(stamp);
    tally->frames += 1;
    tally->nanoseconds += (Simulator::Now() - stamp.GetTs()).GetNanoSeconds();
}

// Returns the address of `near`.
Ipv4Address join(Ptr<Node> near, Ptr<Node> far, Ipv4AddressHelper& addresses) {
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", StringValue("1Gbps"));
    link.SetChannelAttribute("Delay", StringValue("100ns"));
    NetDeviceContainer devices = link.Install(near, far);
    addresses.NewNetwork();
    Ipv4Address address = addresses.Assign(devices).GetAddress(0);
    // Leaves the devices' FIFO queues, with no queue discipline before them.
    TrafficControlHelper().Uninstall(devices);
    return address;
}

int main(int argc, char** argv) {
    const int size = std::atoi(argv[1]);
    const Time duration = Seconds(std::atof(argv[2]));
    NodeContainer switches(size), hosts(size);
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.InstallAll();
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
    std::vector<Ipv4Address> address_of;
    for (int index = 0; index < size; index++) {
        address_of.push_back(join(hosts.Get(index), switches.Get(index), addresses));
        if (index > 0) {
            join(switches.Get(index - 1), switches.Get(index), addresses);
        }
    }
    Ipv4GlobalRoutingHelper::PopulateRoutingTables();

    std::deque<Tally> tallies;
    for (int at = 3; at + 3 < argc; at += 4) {
        const int from = std::atoi(argv[at]), to = std::atoi(argv[at + 1]), port = 5000 + at;
        UdpClientHelper client(address_of[to], port);
        client.SetAttribute("PacketSize", UintegerValue(std::atoi(argv[at + 2]) - HEADER_BYTES));
        client.SetAttribute("Interval", TimeValue(NanoSeconds(std::atol(argv[at + 3]))));
        client.SetAttribute("MaxPackets", UintegerValue(UINT32_MAX));
        client.Install(hosts.Get(from)).Stop(duration);
        Ptr<Application> server = UdpServerHelper(port).Install(hosts.Get(to)).Get(0);
        server->TraceConnectWithoutContext("Rx", MakeBoundCallback(count, &tallies.emplace_back()));
    }

    const auto start = std::chrono::steady_clock::now();
    Simulator::Run();
    std::printf("%f\n", std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
    for (const Tally& tally : tallies) {
        std::printf("%ld %f\n", tally.frames, tally.nanoseconds / tally.frames);
    }
    Simulator::Destroy();
}
