"""A DSL router's UPnP, as far as a client sees it. It forwards nothing.

usage: upnp_gateway.py ADDRESS TABLE
Of its three WAN services only the second is connected, and it grants only permanent leases. Like
many, it lets any host overwrite or delete any entry. TABLE is a JSON file that maps "UDP 4870" to
a client, its port and a description.
"""

import json
import re
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Union

URN = "urn:schemas-upnp-org"
SERVICES = {"/atm": "WANPPPConnection", "/ptm": "WANPPPConnection", "/lte": "WANIPConnection"}
CONNECTED = "/ptm"
FIELDS = ["InternalClient", "InternalPort", "PortMappingDescription"]
Table = dict[str, list[str]]


def store(path: Path, table: Table) -> None:
    path.with_suffix(".new").write_text(json.dumps(table))
    path.with_suffix(".new").replace(path)


def act(action: str, given: dict[str, str], connected: bool) -> Union[int, dict[str, str]]:
    """The action's results, or an error code."""
    if action == "GetStatusInfo":
        return {"ConnectionStatus": "Connected" if connected else "Disconnected", "Uptime": "1"}
    if action == "GetExternalIPAddress":
        return {"ExternalIPAddress": "198.18.0.2" if connected else "0.0.0.0"}
    if not connected:
        return {} if action == "AddPortMapping" else 714
    path = Path(sys.argv[2])
    table: Table = json.loads(path.read_text())
    if action == "GetGenericPortMappingEntry":
        for key, entry in list(table.items())[int(given["PortMappingIndex"]):]:
            return dict(zip(["Protocol", "ExternalPort", *FIELDS], key.split() + entry))
        return 713
    key = f"{given['Protocol']} {given['ExternalPort']}"
    if action == "AddPortMapping":
        if given["LeaseDuration"] != "0":
            return 725
        table[key] = [given[field] for field in FIELDS]
    elif key not in table:
        return 714
    elif action == "DeletePortMapping":
        del table[key]
    else:
        return dict(zip(FIELDS, table[key]))
    store(path, table)
    return {}


class Handler(BaseHTTPRequestHandler):
    def answer(self, status: int, xml: str) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(len(xml)))
        self.end_headers()
        self.wfile.write(xml.encode())

    def do_GET(self) -> None:
        services = "".join(f"<service><serviceType>{URN}:service:{kind}:1</serviceType>"
                           f"<controlURL>{path}</controlURL></service>"
                           for path, kind in SERVICES.items())
        self.answer(200, f"<root><device><serviceList>{services}</serviceList></device></root>")

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        result = act(self.headers["SOAPAction"].strip('"').split("#")[1],
                     dict(re.findall(r"<New(\w+)>([^<]*)<", body)), self.path == CONNECTED)
        if isinstance(result, int):
            self.answer(500, f"<Envelope><errorCode>{result}</errorCode></Envelope>")
        else:
            fields = "".join(f"<New{name}>{value}</New{name}>" for name, value in result.items())
            self.answer(200, f"<Envelope>{fields}</Envelope>")


def main() -> None:
    address = sys.argv[1]
    server = HTTPServer((address, 0), Handler, bind_and_activate=False)
    # Its own `server_bind` would ask DNS for this host's name.
    server.socket = socket.create_server((address, 0))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    ssdp = socket.socket(type=socket.SOCK_DGRAM)
    ssdp.bind(("", 1900))
    ssdp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                    socket.inet_aton("239.255.255.250") + socket.inet_aton(address))
    print("ready", flush=True)
    offer = (f"HTTP/1.1 200 OK\r\nST: {URN}:device:InternetGatewayDevice:1\r\nUSN: uuid:1\r\n"
             f"LOCATION: http://{address}:{server.socket.getsockname()[1]}/root.xml\r\n\r\n")
    while True:
        ssdp.sendto(offer.encode(), ssdp.recvfrom(2048)[1])


if __name__ == "__main__":
    main()
