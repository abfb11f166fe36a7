"""Against a real OPC UA server of the test's own, on 127.0.0.1."""

import asyncio
import socket
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

import pytest

import rddr
from monitored_plants import FLOWS, SPLITTER, alarms, query, until, write_case
from rddr._tools.monitor._opening import open_monitor
from rddr._tools.monitor.sources._opcua import OpcUa
from rddr._tools.monitor.sources._opcua_clocks import SourceClocks

asyncua = pytest.importorskip("asyncua", reason="needs the extra `online`")
sync, ua = pytest.importorskip("asyncua.sync"), asyncua.ua
InternalSession = pytest.importorskip("asyncua.server.internal_session").InternalSession
User, UserRole = (getattr(pytest.importorskip("asyncua.server.user_managers"), name) for name in ("User", "UserRole"))
Endpoint = pytest.importorskip("rddr._tools.monitor.sources._opcua_client").Endpoint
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


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with plant(tmp_path_factory.mktemp("opcua")) as both:
        yield both


def first_sample(case, changes):
    keys = case.replace(changes).monitor
    source = OpcUa({key: keys[key] for key in keys if key != "source"}, case.replace(changes))
    with closing(source):
        samples = []
        until(lambda: samples or source.trouble, lambda: samples.extend(source.read()))
    return samples[0].readings if samples else source.trouble


def set_value(server, node, value, kind=None, status=0):
    value = ua.DataValue(ua.Variant(value, kind), ua.StatusCode(status), SourceTimestamp=START)
    server.tloop.post(server.aio_obj.write_attribute_value(node, value))


@pytest.fixture
def reads(shared, monkeypatch):
    """Lets a test see each read request on the server, and delay or refuse it."""
    read, hooks = InternalSession.read, []

    async def hooked(session, request):
        for hook in hooks:
            await asyncio.sleep(hook(request.NodesToRead) or 0)
        return await read(session, request)

    monkeypatch.setattr(InternalSession, "read", hooked)
    return hooks


@pytest.mark.parametrize("stated", [2, 0])
def test_a_servers_limit_on_a_read(shared, reads, stated):
    (server, case), refused = shared, []
    limit = ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    set_value(server, limit, stated, ua.VariantType.UInt32)

    def enforce(nodes):
        if len(nodes) > 2:
            refused.append(len(nodes))
            raise asyncua.common.utils.ServiceError(ua.StatusCodes.BadTooManyOperations)

    reads.append(enforce)
    assert first_sample(case, {}) == FLOWS
    assert bool(refused) == (not stated)


@pytest.mark.slow
def test_a_slow_server(shared, reads):
    reads.append(lambda nodes: 1.2)
    assert first_sample(shared[1], {}) == FLOWS
    assert "raise monitor.timeout" in first_sample(shared[1], {"monitor.timeout": 0.5})


def test_namespaces_by_uri_and_an_index_that_moves(shared):
    assert first_sample(shared[1], {"monitor.nodes": "nsu=plant;s={tag}"}) == FLOWS
    assert "lacks its namespace" in first_sample(shared[1], {"monitor.nodes": "nsu=plaint;s={tag}"})
    server = Endpoint("", {"F": "ns=2;s=F", "A": "nsu=urn:a%3Bb;i=70000"}, 1, None, "", [], False)
    for names, indices in ((["plant", "urn:a;b"], [2, 3]), (["urn:a;b", "new", "plant"], [4, 2])):
        assert [node.NamespaceIndex for node in server.resolve(["ua", "own", *names]).values()] == indices
    assert [kind for kind, _ in server.notices] == ["namespace"]


def test_codes_and_values_that_are_not_measurements(shared):
    server, case = shared
    values = {
        "F": (-999.9, ua.VariantType.Float, 0),
        "A": (6.0, None, ua.StatusCodes.GoodLocalOverride),
        "B": (4.0, None, 0x0600),
        "C": (6.0, None, ua.StatusCodes.BadSensorFailure | 0x0500),
        "D": (4.0, None, 0x4000),  # only its semantics have changed
    }
    for tag, value in values.items():
        node = server.nodes.objects.add_variable(ua.NodeId(f"odd.{tag}", 2), f"odd.{tag}", ua.Variant(*value[:2]))
        set_value(server, node.nodeid, *value)
    changes = {"monitor.nodes": "ns=2;s=odd.{tag}", "data.missing_values": [-999.9, 1e300]}
    causes = ["GoodLocalOverride", "at its high limit", "BadSensorFailure"]
    assert list(first_sample(case, changes).values()) == ["code -999.9", *(f"bad quality ({c})" for c in causes), 4]
    found = first_sample(case, changes | {"tags.B.sigma": 0, "data.good_quality": "GoodLocalOverride"})
    assert (found["A"], found["B"]) == (6, 4)


def test_a_password_is_not_sent_in_clear_unasked_nor_tried_twice(shared, monkeypatch):
    (server, case), tries = shared, []

    def get_user(iserver, username=None, password=None, certificate=None):
        tries.append(password)
        return User(role=UserRole.User) if password == "made up" else None

    monkeypatch.setattr(server.aio_obj.iserver.user_manager, "get_user", get_user)
    monkeypatch.setenv("RDDR_OPCUA_PASSWORD", "made up")
    assert "allow_plain_password = true" in first_sample(case, {"monitor.user": "reader"}) and not tries
    case = case.replace({"monitor.user": "reader", "monitor.allow_plain_password": True})
    assert first_sample(case, {}) == FLOWS
    monkeypatch.setenv("RDDR_OPCUA_PASSWORD", "mistyped")
    with open_monitor(case, case.folder / "store") as monitor:
        until(lambda: monitor.source._thread.ident and not monitor.source._thread.is_alive(), monitor.advance)
        assert monitor.status().state == "outage" and "rejects the user" in monitor.status().sentence
    assert tries == ["made up", "mistyped"]


def test_one_tags_fast_clock_halts_nothing(shared, tmp_path):
    server, case = shared
    stamp = ua.DataValue(ua.Variant(6.0), SourceTimestamp=datetime.now(UTC) + timedelta(hours=1))
    server.tloop.post(server.aio_obj.write_attribute_value(ua.NodeId("A", 2), stamp))
    with open_monitor(case, store := tmp_path / "store") as monitor:
        for minute in range(3):
            server.publish(minute, A=None)
            wait_for(monitor, minute + 1)
    server.publish(0)
    assert query(store, "SELECT time FROM samples") == [(f"2025-01-13T06:0{at}:00+00:00",) for at in range(3)]
    assert query(store, "SELECT reading FROM readings WHERE variable = 1") == [(6,), (None,), (None,)]
    assert ("fast clock", "", 0) in alarms(store)


@pytest.mark.parametrize("error", [-86_400, -300, 300, 3600, 2e9])
@pytest.mark.parametrize("wrong", ["A", "ABC"])
def test_wrong_clocks_lose_no_value_and_misdate_no_sample(error, wrong):
    """The tags with the wrong clock change at every poll, and the others at every third."""
    clocks, stamps, used = SourceClocks(10), {}, []
    for poll in range(12):
        now = START + timedelta(seconds=10 * poll)
        stamps |= {tag: now + timedelta(seconds=error) for tag in wrong}
        stamps |= {tag: now - timedelta(seconds=1) for tag in "DE" if poll % 3 == 0}
        if dated := clocks.date(stamps, now):
            assert abs((dated[0] - now).total_seconds()) <= 1
            used += dated[1]
    # A slow clock's first lone value waits, as a laboratory's does, and is overwritten.
    assert (used.count("A"), used.count("D")) == (12 if error > 0 else 11, 4)


@pytest.mark.slow
def test_encryption_and_a_password(tmp_path, monkeypatch):
    from asyncua.crypto import cert_gen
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
        ({"nodes": "svr=1;ns=2;s={tag}"}, "node of F"),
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
