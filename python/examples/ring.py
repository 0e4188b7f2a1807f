"""A Mininet script with treegate's switches and controller. As root: `python ring.py [bmv2]`."""

import sys

from mininet.net import Mininet

from treegate.mininet import Bmv2Switch, BuiltInSwitch, Controller


def main() -> None:
    net = Mininet(switch=Bmv2Switch if sys.argv[1:] == ["bmv2"] else BuiltInSwitch, controller=None)
    try:
        for number in (1, 2, 3):
            net.addLink(net.addHost(f"h{number}"), net.addSwitch(f"s{number}"))
        for number in (1, 2, 3):
            net.addLink(f"s{number}", f"s{number % 3 + 1}")
        net.start()
        with Controller(net, "groups: [{name: video, address: 239.1.1.1, source: h1, receivers: [h3]}]") as controller:
            print(f"{net.pingAll(timeout='10'):.0f}% lost")
            print("video goes to", *controller.request("GET", "/v1/groups/video")["receivers"])
    finally:
        net.stop()


if __name__ == "__main__":
    main()
