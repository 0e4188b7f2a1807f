"""treegate's switches and controller for a Mininet script of your own. They need root, Mininet and ethtool.

net = Mininet(topo, switch=BuiltInSwitch, controller=None)
net.start()
with Controller(net):
    net.pingAll()
net.stop()
"""

from .controller import Controller
from .switches import Bmv2Switch, BuiltInSwitch

__all__ = ["Bmv2Switch", "BuiltInSwitch", "Controller"]
