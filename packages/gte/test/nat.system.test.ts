// dig talks to dnsmasq through the two commands, across a real NAT that blocks UDP.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';

const SERVER = '198.51.100.2';
const folder = mkdtempSync(join(tmpdir(), 'underpass-gte-'));
const [inside, firewall, outside] = ['inside', 'firewall', 'outside'].map((label) => new Host(label));
const pem = (name) => join(folder, name);

beforeAll(async () => {
  const wire = { offload: false };
  connect(
    { host: inside, addresses: ['10.0.0.2/24'] },
    { host: firewall, addresses: ['10.0.0.1/24'], device: 'lan' },
    wire,
  );
  connect(
    { host: outside, addresses: [`${SERVER}/24`] },
    { host: firewall, addresses: ['198.51.100.1/24'], device: 'wan' },
    wire,
  );
  inside.sh('ip route add default via 10.0.0.1');
  firewall.sh(`
    echo 1 > /proc/sys/net/ipv4/ip_forward
    nft add table ip firewall
    nft add chain ip firewall nat '{ type nat hook postrouting priority 100; }'
    nft add rule ip firewall nat oifname wan masquerade
    nft add chain ip firewall forward '{ type filter hook forward priority 0; }'`);
  for (const name of ['server', 'client', 'stranger']) {
    outside.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${name} \
      -addext subjectAltName=IP:${SERVER} -keyout ${pem(`${name}.key`)} -out ${pem(`${name}.pem`)} 2>&1`);
  }
  outside.spawn([
    'dnsmasq',
    '--no-daemon',
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--address=/game.example/203.0.113.7',
  ]);
  await until(() => outside.listens(53));
});

afterAll(() => {
  removeHosts();
  rmSync(folder, { recursive: true });
});

const dig = (server, port, seconds) =>
  inside.run(`dig +short +notcp +tries=1 +time=${seconds} @${server} -p ${port} game.example`);

async function tunnel(listenArgs, connectArgs) {
  const listener = outside.spawnCli(['gte', 'listen', SERVER, '--to', '127.0.0.1:53', ...listenArgs]);
  const connector = inside.spawnCli(['gte', 'connect', SERVER, '--from', '5353', ...connectArgs]);
  onTestFinished(() => Promise.all([listener.stop(), connector.stop()]));
  await until(() => listener.stdout() && connector.stdout());
  return { listener, connector };
}

const identity = (name) => ['--cert', pem(`${name}.pem`), '--key', pem(`${name}.key`)];
const trust = (name) => ['--ca', pem(`${name}.pem`)];

test('the firewall passes DNS until it blocks UDP', async () => {
  expect((await dig(SERVER, 53, 20)).stdout).toBe('203.0.113.7\n');
  firewall.sh('nft add rule ip firewall forward meta l4proto udp drop');
  expect((await dig(SERVER, 53, 1)).status).toBe(9);
});

test.each([
  ['TCP', [], []],
  ['TLS', identity('server'), trust('server')],
  [
    'TLS with a client certificate',
    [...identity('server'), ...trust('client')],
    [...trust('server'), ...identity('client')],
  ],
])('DNS crosses it over %s', async (_name, listenArgs, connectArgs) => {
  const { listener } = await tunnel(listenArgs, connectArgs);
  expect((await dig('127.0.0.1', 5353, 20)).stdout).toBe('203.0.113.7\n');
  expect(listener.stderr()).toMatch(/198\.51\.100\.1:\d+ connected/);
});

test('the answer to a query from port 0 is dropped, and the relay carries on', async () => {
  const { connector } = await tunnel([], []);
  const query = '0001 0100 0001 0000 0000 0000 04 67616d65 07 6578616d706c65 00 0001 0001';
  inside.sh(`/usr/bin/python3 -c "
import socket
raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
raw.sendto(bytes.fromhex('0000 14e9 0026 0000 ${query}'), ('127.0.0.1', 0))"`);
  expect((await dig('127.0.0.1', 5353, 20)).stdout).toBe('203.0.113.7\n');
  await connector.stop();
  expect(connector.stdout()).toContain('dropped: 1 no-route');
});

test.each([
  ['an unknown signer', trust('stranger'), /self.signed certificate/],
  ['another name', [...trust('server'), '--server-name', 'other.example'], /does not match/],
])('the client refuses a certificate with %s', async (_name, connectArgs, cause) => {
  const { connector } = await tunnel(identity('server'), connectArgs);
  await until(() => cause.test(connector.stderr()));
  expect(connector.stderr()).not.toContain('connected to');
});

test('the listener refuses a client without the certificate that it asks for', async () => {
  const { listener } = await tunnel([...identity('server'), ...trust('client')], trust('server'));
  await until(() => listener.stderr().includes('refused a peer'));
  expect(listener.stderr()).not.toContain('connected');
});
