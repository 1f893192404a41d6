// Tunnels between two network namespaces, for the router's suites. The underlay is a veth pair with an MTU of 1500.
// CPU time is the whole machine's, so it includes iperf3 and the kernel, and the machine must be otherwise idle.

import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Host } from '@support/netns.ts';
import { startOpenVswitch } from '@support/open-vswitch.ts';
import { ROOT } from '@support/paths.ts';
import { addressesFor, ping, startRouters, twoHosts, twoSites } from '@support/router.ts';
import { until } from '@support/wait.ts';

export const SERVER = '10.2.0.1';
const IPERF_PORT = 5201;
const FLOOD = join(ROOT, 'bench/dist/flood');
const FLOOD_PORT = 5202;
const SECONDS = 2;
const BUFFER_BYTES = 4_000_000;
const NO_SEGMENTATION =
  'tso off tx-udp-segmentation off tx-udp_tnl-segmentation off tx-udp_tnl-csum-segmentation off';
/** Each end cuts what it sends into frames, and joins what it receives, as a NIC without tunnel offloads would. */
export const REAL_FRAMES = `${NO_SEGMENTATION} gro on`;
/** Each end cuts what it sends into frames, and receives them one by one. */
export const FRAMES_WITHOUT_GRO = `${NO_SEGMENTATION} gro off`;

type Hosts = ReturnType<typeof twoHosts>;
type Start = (hosts: Hosts) => Promise<unknown>;

export const routerPids: number[] = [];

export const underpass =
  (rco: boolean, plane = 'gue'): Start =>
  async (hosts) => {
    const routers = await startRouters(hosts, twoSites({ planes: [plane], rco }));
    routerPids.push(routers.west.child.pid, routers.east.child.pid);
  };

/** `start` makes the device `tunnel0` on host n, whose peer is host `other`. */
const peerToPeer =
  (start: (host: Host, n: number, other: number) => unknown): Start =>
  async (hosts) => {
    for (const [host, n, other] of [
      [hosts.west, 1, 2],
      [hosts.east, 2, 1],
    ]) {
      await start(host, n, other);
      await until(() => host.sh('ip link set tunnel0 up; echo up'), 'the tunnel device', 10_000);
      host.sh(`${addressesFor(n, 'tunnel0')}; ip route add 10.${other}.0.0/16 dev tunnel0`);
    }
  };

export const kernelVxlan = peerToPeer((host, n, other) =>
  host.sh(
    `ip link add tunnel0 mtu 1450 type vxlan id 1 local 192.0.2.${n} remote 192.0.2.${other} dstport 4789`,
  ),
);

export const openVpn = peerToPeer((host, n, other) =>
  host.spawn(
    `openvpn --dev tunnel0 --dev-type tun --local 192.0.2.${n} --remote 192.0.2.${other} --cipher none --auth none
     --disable-dco --tun-mtu 1472 --mssfix 0 --fast-io --sndbuf ${BUFFER_BYTES} --rcvbuf ${BUFFER_BYTES}`.split(
      /\s+/,
    ),
  ),
);

export const socat = peerToPeer(async (host, n, other) => {
  const udp = `UDP-DATAGRAM:192.0.2.${other}:9000,bind=192.0.2.${n}:9000,rcvbuf=${BUFFER_BYTES}`;
  host.spawn(['socat', udp, 'TUN,tun-name=tunnel0,iff-no-pi']);
  await until(() => host.sh('ip link set tunnel0 mtu 1472; echo set'), "socat's device", 10_000);
});

/** VXLAN on the userspace datapath. It reads frames from a packet socket, so its link must have GRO off. */
export const openVswitch = peerToPeer((host, n, other) =>
  host.sh(`export OVS_RUNDIR=${startOpenVswitch(host).OVS_RUNDIR}
    ovs-vsctl add-br br-phy -- set bridge br-phy datapath_type=netdev -- add-port br-phy eth0
    ip address flush dev eth0; ip address add 192.0.2.${n}/24 dev br-phy; ip link set br-phy up
    ovs-vsctl add-br tunnel0 -- set bridge tunnel0 datapath_type=netdev -- set interface tunnel0 mtu_request=1450 \\
      -- add-port tunnel0 peer -- set interface peer type=vxlan options:remote_ip=192.0.2.${other}`),
);

export interface Bed {
  readonly name: string;
  readonly hosts: Hosts;
}

/** `features` are for `ethtool -K`. */
export async function prepare(name: string, start: Start, features?: string): Promise<Bed> {
  const hosts = twoHosts({ mtu: 1500 });
  for (const host of features ? [hosts.west, hosts.east] : []) host.sh(`ethtool -K eth0 ${features}`);
  await start(hosts);
  hosts.east.spawn(['iperf3', '--server']);
  await until(() => hosts.east.listens(IPERF_PORT), 'iperf3', 10_000);
  await ping(hosts.west, SERVER);
  return { name, hosts };
}

function busySeconds(): number {
  const [user, nice, system, , , irq, softirq] = readFileSync('/proc/stat', 'utf8').match(/\d+/g).map(Number);
  return (user + nice + system + irq + softirq) / 100;
}

/** Runs TCP streams side by side. Gives their total Gbit/s, and the CPU seconds for each GB. */
export async function stream({ name, hosts }: Bed, seconds = SECONDS, streams = 1) {
  const before = busySeconds();
  const { status, stdout } = await hosts.west.run(
    `iperf3 --client ${SERVER} --time ${seconds} --parallel ${streams} --json`,
  );
  const busy = busySeconds() - before;
  if (status !== 0) throw new Error(`iperf3 failed through ${name}: ${stdout}`);
  const received = JSON.parse(stdout).end.sum_received;
  return { throughput: received.bits_per_second / 1e9, cpu: busy / (received.bytes / 1e9) };
}

export function buildFlood(): void {
  execFileSync('cc', ['-O2', '-o', FLOOD, join(ROOT, 'bench/baselines/flood.c')]);
}

/** Sends 64-byte UDP datagrams as fast as one core can. Gives how many thousand arrive a second. */
export async function flood({ name, hosts }: Bed, flows: number): Promise<number> {
  const counter = hosts.east.spawn([FLOOD, 'count', '1'], { seconds: 60 });
  await until(() => hosts.east.listens(FLOOD_PORT), 'the counter', 10_000);
  const [sender, status] = await Promise.all([
    hosts.west.run(`${FLOOD} send ${SERVER} ${flows} 1.1`),
    counter.exited,
  ]);
  if (sender.status !== 0 || status !== 0)
    throw new Error(`the flood failed through ${name}: ${sender.stderr}${counter.stderr()}`);
  return counter.stdout() / 1000;
}

/** Measures each in turn, five times round. Gives the samples of one quantity on one bed. */
export async function alternate(
  beds: readonly Bed[],
  measure: (bed: Bed) => Promise<Record<string, number>>,
) {
  const samples = new Map(beds.map((bed) => [bed, []]));
  for (let round = 0; round < 5; round++) for (const bed of beds) samples.get(bed).push(await measure(bed));
  return (bed: Bed, quantity: string): number[] => samples.get(bed).map((sample) => sample[quantity]);
}
