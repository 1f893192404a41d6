// Routers in network namespaces, and real programs to send traffic through them.

import { createHash, randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, Host } from './netns.ts';
import { until } from './wait.ts';

export const scratch = mkdtempSync(join(tmpdir(), 'underpass-router-'));
process.on('exit', removeScratch);

export function removeScratch(): void {
  rmSync(scratch, { recursive: true, force: true });
}

export function scratchFile(extension: string, content: string | Uint8Array = ''): string {
  const path = join(scratch, `${randomBytes(4).toString('hex')}.${extension}`);
  writeFileSync(path, content);
  return path;
}

/** Sites `west` and `east` on 192.0.2.0/24, or on IPv6. `both`, `west` and `east` add to their settings. */
export function twoSites(both = {}, { west = {}, east = {}, ipv6 = false, ...rest } = {}) {
  const site = (n) => ({
    eids: [`10.${n}.0.0/16`, `2001:db8:${n}::/48`],
    rlocs: [ipv6 ? `2001:db8:ffff::${n}` : `192.0.2.${n}`],
    ...both,
  });
  return { sites: { west: { ...site(1), ...west }, east: { ...site(2), ...east } }, ...rest };
}

/** The hosts that `twoSites` describes, joined by a veth pair. */
export function twoHosts(link = {}) {
  const [west, east] = ['west', 'east'].map((name) => new Host(name));
  const end = (host, n) => ({ host, addresses: [`192.0.2.${n}/24`, `2001:db8:ffff::${n}/64`] });
  connect(end(west, 1), end(east, 2), link);
  return { west, east };
}

/** A host at 192.0.2.n for each n, all on one switch. */
export function hostsOnSwitch(...numbers: number[]): Host[] {
  const wire = new Host('wire');
  wire.sh('ip link add bridge0 up type bridge');
  return numbers.map((n) => {
    const host = new Host(`site${n}`);
    connect({ host, addresses: [`192.0.2.${n}/24`] }, { host: wire, device: `port${n}`, addresses: [] });
    wire.sh(`ip link set port${n} master bridge0`);
    return host;
  });
}

/** Gives a device site n's first address of each family. */
export const addressesFor = (n: number, device = 'underpass0') =>
  `ip address add 10.${n}.0.1/16 dev ${device}; ip address add 2001:db8:${n}::1/48 dev ${device}`;

/** Runs `underpass router` until it says that it is up. */
export async function startRouter(host: Host, topology: object, site: string, args = [], options = {}) {
  const file = scratchFile('json', JSON.stringify(topology));
  const run = host.spawnCli(['router', file, '--site', site, ...args], options);
  await until(() => run.stdout().includes(' is up ') || run.child.exitCode !== null, `the router of ${site}`);
  if (run.child.exitCode !== null) throw new Error(`the router of ${site} ended: ${run.stderr()}`);
  const reloads = () => run.stderr().match(/reloaded the topology|refused the new topology/g)?.length ?? 0;
  return {
    ...run,
    ...metricsOf(host, /http:\/\/[^/]+/.exec(run.stdout())[0]),
    /** Rewrites the file, and waits until the router has taken or refused it. */
    async reload(next: object | string) {
      const before = reloads();
      writeFileSync(file, typeof next === 'string' ? next : JSON.stringify(next));
      run.child.kill('SIGHUP');
      await until(() => reloads() > before, `the reload of ${site}`);
    },
  };
}

export function metricsOf(host: Host, url = 'http://127.0.0.1:8080') {
  const get = (path) => host.sh(`curl -s ${url}${path}`);
  /** The samples of `underpass_<name>`, by the value of one label. */
  const metricBy = (name: string, label: string) => {
    const sums = {};
    const sample = new RegExp(`^underpass_${name}{.*${label}="(.*?)".* (.*)`, 'gm');
    for (const [, key, value] of get('/metrics').matchAll(sample))
      sums[key] = (sums[key] ?? 0) + Number(value);
    return sums;
  };
  const drops = () => metricBy('dropped_packets_total', 'reason');
  const status = (query = '') => JSON.parse(get(`/v1/status${query}`));
  return {
    get,
    status,
    peer: (name: string) => status().peers.find(({ site }) => site === name),
    metricBy,
    metric: (name: string) => metricBy(name, 'service').router,
    drops,
    /** The drops that neither congestion nor the kernel's own multicast explains. */
    faults() {
      const { 'queue-full': _congestion, 'no-mapping': _multicast, ...faults } = drops();
      return faults;
    },
  };
}

/** Starts the routers of `twoSites` on `twoHosts`, and gives their devices addresses. */
export async function startRouters(hosts, topology: object, args = []) {
  const [west, east] = await Promise.all(
    ['west', 'east'].map((site) => startRouter(hosts[site], topology, site, args)),
  );
  hosts.west.sh(addressesFor(1));
  hosts.east.sh(addressesFor(2));
  return { west, east };
}

/** Throws unless an echo request is answered. */
export async function ping(host: Host, address: string, flags = ''): Promise<void> {
  const { status, stdout, stderr } = await host.run(`ping -c 1 -i 0.2 -w 20 ${flags} ${address}`);
  if (status !== 0) throw new Error(`no answer from ${address}: ${stdout}${stderr}`);
}

export const ECHO_PORT = 7;

/** Answers TCP and UDP with what it gets, in both families. */
export async function serveEcho(host: Host): Promise<void> {
  const script = `
    require('net').createServer({ allowHalfOpen: true }, (c) => c.on('error', () => {}).pipe(c)).listen(${ECHO_PORT});
    const udp = require('dgram').createSocket('udp6');
    udp.on('message', (bytes, from) => udp.send(bytes, from.port, from.address));
    udp.bind(${ECHO_PORT}, () => console.log('ready'));`;
  const server = host.spawn([process.execPath, '-e', script]);
  await until(() => server.stdout().includes('ready'), 'the echo server');
}

const bracketed = (address: string) => (address.includes(':') ? `[${address}]` : address);

/** Sends random bytes to an echo server over TCP, and throws unless the same come back. */
export async function echoBulk(host: Host, address: string, length = 4_000_000): Promise<void> {
  const bytes = randomBytes(length);
  const file = scratchFile('bin', bytes);
  const { stdout, stderr } = await host.run(
    `timeout 50 socat -b 262144 -t 50 - TCP:${bracketed(address)}:${ECHO_PORT} < ${file} | sha256sum`,
  );
  rmSync(file);
  if (!stdout.startsWith(createHash('sha256').update(bytes).digest('hex'))) {
    throw new Error(`the bytes that came back from ${address} differ from those sent. ${stderr}`);
  }
}

/** Sends one datagram to an echo server, and throws unless it comes back. */
export async function echoDatagram(host: Host, address: string, length = 333): Promise<void> {
  const file = scratchFile('bin', randomBytes(length));
  const { status, stderr } = await host.run(
    `exec 3<>/dev/udp/${address}/${ECHO_PORT}; cat ${file} >&3; timeout 20 dd bs=65536 count=1 <&3 | cmp - ${file}`,
  );
  if (status !== 0) throw new Error(`the datagram did not come back from ${address}. ${stderr}`);
}

/** The IP, ICMP, TCP and UDP checksums that the host's kernel has found wrong. */
export function checksumErrors(host: Host): number {
  const { kernel } = JSON.parse(host.sh("nstat -aszj '*CsumErrors'"));
  return Object.values(kernel).reduce((sum, count) => sum + count);
}

/** Sends datagrams given in hex. `options` are setsockopt's arguments. */
export function sendUdp(host: Host, address: string, port: number, datagrams: string[], options = []) {
  host.sh(`/usr/bin/python3 - <<'END'
import socket
sender = socket.socket(socket.${address.includes(':') ? 'AF_INET6' : 'AF_INET'}, socket.SOCK_DGRAM)
for option in ${JSON.stringify(options)}: sender.setsockopt(*option)
for datagram in ${JSON.stringify(datagrams)}: sender.sendto(bytes.fromhex(datagram), ('${address}', ${port}))
END`);
}

/** Gives a function that returns all that has come to the UDP port, as text. */
export async function listenOnUdp(host: Host, port: number) {
  const listener = host.spawn(['socat', '-u', `UDP-RECV:${port}`, '-']);
  await until(() => host.listens(port), 'socat');
  return listener.stdout;
}
