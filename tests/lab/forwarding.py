"""Ports that a NAT of the lab forwards."""

from lab.network import Host


def publish(host: Host, outside: int, address: str = "") -> None:
    """As `docker run -p OUTSIDE:4870/udp` does, on one outside address or on all."""
    match = f"ip daddr {address}" if address else ""
    host.gateways[0].nft("publish", "chain enter { type nat hook prerouting priority -100\n"
                         f'iifname "wan" {match} udp dport {outside} '
                         f"dnat ip to {host.address}:4870; }}")
