// One TCP stream of iperf3 between two network namespaces, through each tunnel in turn. The underlay is a veth
// pair with an MTU of 1500 and its default offloads. CPU time is the whole machine's, so it includes iperf3 and
// the kernel, and the machine must be otherwise idle. Needs root, iperf3, openvpn and socat.

import { readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Host } from '@support/netns.ts';
import { residentMegabytes } from '@support/processes.ts';
import { addressesFor, ping, startRouters, twoHosts, twoSites } from '@support/router.ts';
import { until } from '@support/wait.ts';
import { figure, reportSamples, spreadOf } from '../harness.ts';

const ROUNDS = 5;
const SECONDS = 2;
const SERVER = '10.2.0.1';
const IPERF_PORT = 5201;

const routerPids: number[] = [];

const underpass = (rco: boolean) => async (hosts) => {
  const routers = await startRouters(hosts, twoSites({ planes: ['gue'], rco }));
  routerPids.push(routers.west.child.pid, routers.east.child.pid);
};

/** `start` makes the device `tunnel0` on host n, whose peer is host `other`. */
const peerToPeer = (start: (host: Host, n: number, other: number) => unknown) => async (hosts) => {
  for (const [host, n, other] of [
    [hosts.west, 1, 2],
    [hosts.east, 2, 1],
  ]) {
    start(host, n, other);
    await until(() => host.sh('ip link set tunnel0 up; echo up'), 'the tunnel device', 10_000);
    host.sh(`${addressesFor(n, 'tunnel0')}; ip route add 10.${other}.0.0/16 dev tunnel0`);
  }
};

const kernelVxlan = peerToPeer((host, n, other) =>
  host.sh(
    `ip link add tunnel0 mtu 1450 type vxlan id 1 local 192.0.2.${n} remote 192.0.2.${other} dstport 4789`,
  ),
);

const BUFFER_BYTES = 4_000_000;

const openVpn = peerToPeer((host, n, other) =>
  host.spawn(
    `openvpn --dev tunnel0 --dev-type tun --local 192.0.2.${n} --remote 192.0.2.${other} --cipher none --auth none
     --disable-dco --tun-mtu 1472 --mssfix 0 --fast-io --sndbuf ${BUFFER_BYTES} --rcvbuf ${BUFFER_BYTES}`.split(
      /\s+/,
    ),
  ),
);

const socat = peerToPeer(async (host, n, other) => {
  const udp = `UDP-DATAGRAM:192.0.2.${other}:9000,bind=192.0.2.${n}:9000,rcvbuf=${BUFFER_BYTES}`;
  host.spawn(['socat', udp, 'TUN,tun-name=tunnel0,iff-no-pi']);
  await until(() => host.sh('ip link set tunnel0 mtu 1472; echo set'), "socat's device", 10_000);
});

async function prepare(name: string, start: (hosts) => Promise<void>) {
  const hosts = twoHosts({ mtu: 1500 });
  await start(hosts);
  hosts.east.spawn(['iperf3', '--server']);
  await until(() => hosts.east.listens(IPERF_PORT), 'iperf3', 10_000);
  await ping(hosts.west, SERVER);
  return { name, client: hosts.west, throughput: [], cpu: [], pingTime: [] };
}

function busySeconds(): number {
  const [user, nice, system, , , irq, softirq] = readFileSync('/proc/stat', 'utf8').match(/\d+/g).map(Number);
  return (user + nice + system + irq + softirq) / 100;
}

async function measure({ name, client }) {
  const before = busySeconds();
  const { status, stdout } = await client.run(`iperf3 --client ${SERVER} --time ${SECONDS} --json`);
  const busy = busySeconds() - before;
  if (status !== 0) throw new Error(`iperf3 failed through ${name}: ${stdout}`);
  const received = JSON.parse(stdout).end.sum_received;
  const pings = await client.run(`ping -c 100 -i 0.002 ${SERVER}`);
  const times = Array.from(pings.stdout.matchAll(/time=([\d.]+)/g), ([, ms]) => ms * 1000);
  return {
    throughput: received.bits_per_second / 1e9,
    cpu: busy / (received.bytes / 1e9),
    pingTime: spreadOf(times).median,
  };
}

const cpuNanoseconds = (pid: number): number =>
  Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'), 10);

const withRco = await prepare('GUE with RCO', underpass(true));
const withoutRco = await prepare('GUE without RCO', underpass(false));
const kernel = await prepare('kernel VXLAN', kernelVxlan);
const userspace = [await prepare('OpenVPN, no cipher', openVpn), await prepare('socat', socat)];
const tunnels = [withRco, withoutRco, kernel, ...userspace];

for (const tunnel of [withRco, withoutRco]) await measure(tunnel);
for (let round = 0; round < ROUNDS; round++) {
  for (const tunnel of tunnels) {
    for (const [quantity, value] of Object.entries(await measure(tunnel))) tunnel[quantity].push(value);
  }
}

const [faster] = userspace.toSorted((a, b) => spreadOf(b.throughput).median - spreadOf(a.throughput).median);
const reaches = new Map([
  [faster, { atLeast: 4 }],
  [kernel, { atLeast: 0.3 }],
]);
for (const [quantity, work, unit] of [
  ['throughput', 'Throughput', 'Gbit/s'],
  ['cpu', `CPU time on all ${cpus().length} cores`, 's/GB'],
  ['pingTime', 'Ping time', 'µs'],
]) {
  for (const other of tunnels.slice(1)) {
    const reach = quantity === 'throughput' ? reaches.get(other) : undefined;
    const comparison = { work: `${work}, ${withRco.name}`, baseline: other.name, unit, reach };
    reportSamples(comparison, withRco[quantity], other[quantity]);
  }
}
figure('Peak memory of a router', Math.max(...routerPids.map((pid) => residentMegabytes(pid).peak)), 'MB', {
  atMost: 150,
});

const busyBefore = cpuNanoseconds(routerPids[0]);
await sleep(2000);
figure('CPU of an idle router', ((cpuNanoseconds(routerPids[0]) - busyBefore) / 2e9) * 100, '% of a core');
process.exit();
