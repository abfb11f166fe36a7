"""Against a real OPC UA server of the test's own, on 127.0.0.1."""

import socket
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

import rddr
from monitored_plants import FLOWS, SPLITTER, alarms, query, until, write_case
from rddr._tools.monitor._opening import open_monitor

asyncua = pytest.importorskip("asyncua", reason="needs the extra `online`")
sync, ua = pytest.importorskip("asyncua.sync"), asyncua.ua
START = datetime(2025, 1, 13, 6, tzinfo=UTC)


@contextmanager
def plant(folder, secure=lambda server: None):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        url = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
    server = sync.Server()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    secure(server)
    space = server.register_namespace("plant")
    nodes = {tag: server.nodes.objects.add_variable(ua.NodeId(tag, space), tag, 0.0) for tag in FLOWS}

    async def write(minute, codes):
        for tag, node in nodes.items():
            if (code := codes.get(tag, "Good")) is not None:
                value = ua.DataValue(
                    ua.Variant(FLOWS[tag] + minute / 1000),
                    ua.StatusCode(getattr(ua.StatusCodes, code)),
                    SourceTimestamp=START + timedelta(minutes=minute),
                )
                await server.aio_obj.write_attribute_value(node.nodeid, value)

    server.publish = lambda minute, **codes: server.tloop.post(write(minute, codes))
    server.publish(0)
    server.start()
    try:
        yield server, write_case(folder, SPLITTER, source="opcua", url=url, nodes=f"ns={space};s={{tag}}", interval=0.1)
    finally:
        server.stop()


def wait_for(monitor, samples):
    until(lambda: monitor.store.last_number() >= samples, monitor.advance)


def test_qualities_source_times_and_an_outage(tmp_path):
    store = tmp_path / "store"
    with plant(tmp_path) as (server, case):
        case = case.replace({"data.leave_out": "F > 10.0085 t/h"})
        with open_monitor(case, store) as monitor:
            wait_for(monitor, 1)
            server.publish(1, A="BadSensorFailure", B="UncertainLastUsableValue", C=None)
            wait_for(monitor, 2)
            server.tloop.post(server.aio_obj.stop())
            until(lambda: ("outage", "", 1) in alarms(store), monitor.advance)
            assert "No connection to opc.tcp://127.0.0.1" in monitor.status().sentence
            server.publish(7)
            server.start()
            wait_for(monitor, 3)
            assert monitor.status().state == "live"
        with open_monitor(case, store) as monitor:
            until(lambda: monitor.source._thread.ident, monitor.advance)
            server.publish(9)
            wait_for(monitor, 4)
    assert query(store, "SELECT time, status FROM samples") == [
        (f"2025-01-13T06:0{minute}:00+00:00", "ok" if minute < 9 else "skipped: left out") for minute in (0, 1, 7, 9)
    ]
    assert query(store, "SELECT reading, cause FROM readings WHERE sample = 2") == [
        (10.001, None),
        (None, "bad quality (BadSensorFailure)"),
        (None, "bad quality (UncertainLastUsableValue)"),
        (None, "not updated"),
        (4.001, None),
    ]
    assert query(store, "SELECT estimate FROM readings WHERE sample = 2 AND variable = 1")[0][0] == pytest.approx(6)
    assert set(alarms(store)) == {("outage", "", 0)}


@pytest.mark.slow
def test_encryption_and_a_password(tmp_path, monkeypatch):
    from asyncua.crypto import cert_gen
    from asyncua.crypto.permission_rules import User, UserRole
    from cryptography.hazmat.primitives.serialization import Encoding
    from cryptography.x509 import UniformResourceIdentifier
    from cryptography.x509.oid import ExtendedKeyUsageOID as Use

    for name, uri in (("server", "urn:freeopcua:python:server"), ("own", "urn:rddr:monitor")):
        key, uses = cert_gen.generate_private_key(), [Use.CLIENT_AUTH, Use.SERVER_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(
            key, name, {}, [UniformResourceIdentifier(uri)], uses
        )
        (tmp_path / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
        (tmp_path / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))

    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            return User(role=UserRole.User) if (username, password) == ("reader", "made up") else None

    def secure(server):
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.tloop.post(server.aio_obj.load_certificate(str(tmp_path / "server.der")))
        server.tloop.post(server.aio_obj.load_private_key(str(tmp_path / "server.pem")))
        server.aio_obj.iserver.set_user_manager(Users())

    keys = {"user": "reader", "certificate": "own.der", "private_key": "own.pem", "server_certificate": "server.der"}
    with plant(tmp_path, secure) as (_, case):
        case = case.replace({f"monitor.{key}": value for key, value in keys.items()})
        monkeypatch.setenv("RDDR_OPCUA_PASSWORD", "mistyped")
        with open_monitor(case, tmp_path / "store") as monitor:
            until(lambda: "BadUserAccessDenied" in monitor.status().sentence, monitor.advance)
        monkeypatch.setenv("RDDR_OPCUA_PASSWORD", "made up")
        with open_monitor(case, tmp_path / "store") as monitor:
            wait_for(monitor, 1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"url": "127.0.0.1"}, "opc.tcp://"),
        ({"password": "x"}, "password_file"),
        ({"nodes": {"F": "ns=2;s=F"}}, "node of A"),
        ({"nodes": "{tag}"}, "node of F"),
        ({"interval": "5 kg"}, "monitor.interval"),
        ({"intervall": 5}, "Did you mean 'interval'"),
        ({"certificate": "case.toml"}, "monitor.private_key"),
    ],
)
def test_wrong_keys_are_refused_before_any_connection(tmp_path, keys, words):
    keys = {"source": "opcua", "url": "opc.tcp://127.0.0.1:4840", "nodes": "ns=2;s={tag}"} | keys
    with (
        pytest.raises(rddr.InputError, match=words),
        open_monitor(write_case(tmp_path, SPLITTER, **keys), tmp_path / "s"),
    ):
        pass
