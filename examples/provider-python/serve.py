"""The part that every Python plugin needs: handshake, health and exit."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Callable

import grpc

import provider_pb2 as pb
from provider import Provider

# grpc.health.v1.HealthCheckResponse{status: SERVING}, and an empty message.
SERVING = b"\x08\x01"
EMPTY = b""


def unary(method: Callable[[Any], Any], request_type: Any) -> grpc.RpcMethodHandler:
    return grpc.unary_unary_rpc_method_handler(
        lambda request, _: method(request),
        request_deserializer=request_type.FromString,
        response_serializer=lambda response: response.SerializeToString(),
    )


def main() -> None:
    if os.environ.get("FOYER_PLUGIN") != "provider":
        sys.exit(
            "This is an identity provider for the Foyer sign-in gateway, which starts it.\n"
            "Copy it into Foyer's plugin directory, and set plugins.options.ticket.tls: false."
        )
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    provider, stopping = Provider(), threading.Event()

    def shut_down(_request: bytes, _context: grpc.ServicerContext) -> bytes:
        stopping.set()
        return EMPTY

    services = {
        "foyer.provider.v1.Provider": {
            "Describe": unary(provider.describe, pb.DescribeRequest),
            "Configure": unary(provider.configure, pb.ConfigureRequest),
            "Release": unary(provider.release, pb.ReleaseRequest),
            "LoginURL": unary(provider.login_url, pb.LoginURLRequest),
            "HandleCallback": unary(provider.handle_callback, pb.HandleCallbackRequest),
        },
        "grpc.health.v1.Health": {
            "Check": grpc.unary_unary_rpc_method_handler(lambda *_: SERVING),
        },
        "plugin.GRPCController": {
            "Shutdown": grpc.unary_unary_rpc_method_handler(shut_down),
        },
    }
    handlers = [grpc.method_handlers_generic_handler(*service) for service in services.items()]
    server = grpc.server(ThreadPoolExecutor(max_workers=16), handlers)
    socket = os.path.join(os.environ["PLUGIN_UNIX_SOCKET_DIR"], "plugin.sock")
    server.add_insecure_port("unix:" + socket)
    server.start()
    print(f"1|1|unix|{socket}|grpc|", flush=True)

    parent = os.getppid()
    while not stopping.wait(1) and os.getppid() == parent:
        pass
    server.stop(grace=0.5).wait()
