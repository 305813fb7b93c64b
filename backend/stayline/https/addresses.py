"""Where this machine can be reached. It is read from the interfaces; nothing is sent."""

from ipaddress import ip_address, ip_network

import ifaddr

from stayline.settings.fields import Settings

# A phone is likelier to be on the earlier ones. The fourth is Tailscale's.
PRIVATE_NETWORKS = [
    ip_network(network)
    for network in ("192.168.0.0/16", "10.0.0.0/8", "172.16.0.0/12", "100.64.0.0/10", "fc00::/7")
]
_VIRTUAL = ("docker", "br-", "veth", "virbr", "vbox", "vmnet", "cni", "podman", "lxc", "lxd", "tun")
_EVERYWHERE = {"0.0.0.0": 4, "": 4, "::": 6}


def network_addresses(host: str) -> list[str]:
    """Those at which other devices reach a server on `host`, the likeliest first."""
    if host not in _EVERYWHERE:
        return [] if _is_loopback(host) else [host]
    ranked = []
    for adapter in ifaddr.get_adapters():
        for entry in adapter.ips:
            address = ip_address(entry.ip if isinstance(entry.ip, str) else entry.ip[0])
            usable = not (address.is_loopback or address.is_link_local)
            if usable and address.version == _EVERYWHERE[host]:
                elsewhere = [address not in network for network in PRIVATE_NETWORKS]
                ranked.append((adapter.nice_name.startswith(_VIRTUAL), elsewhere, str(address)))
    return [address for *_, address in sorted(ranked)]


def why_unreachable(host: str) -> str | None:
    """With the cure. None if other devices can reach a server on `host`."""
    if network_addresses(host):
        return None
    cure = "Connect this machine to a network" if host in _EVERYWHERE else "Use --host 0.0.0.0"
    return f"No other device can reach this server. {cure}."


def phone_url(settings: Settings, port: int, certified_name: str | None = None) -> str:
    host = certified_name or next(iter(network_addresses(settings.host)), None)
    return settings.public_url or (settings.url(host, port) if host else settings.local_url(port))


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
