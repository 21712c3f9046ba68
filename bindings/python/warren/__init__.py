"""Encrypted peer-to-peer streams by node ID, through NATs, with no server. Start at `Node`."""

from ._events import Event, Events
from ._files import Receiver, Transfer, TransferError
from ._identity import Identity, generate_identity
from ._messages import DatagramSocket, Message, Subscription
from ._node import Node, Status
from ._requests import Request, RequestListener
from ._server import Server
from ._streams import Invitation, Listener

__all__ = [
    "DatagramSocket", "Event", "Events", "Identity", "Invitation", "Listener", "Message", "Node",
    "Receiver", "Request", "RequestListener", "Server", "Status", "Subscription", "Transfer",
    "TransferError", "generate_identity",
]
